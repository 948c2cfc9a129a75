#include "field/field_moments.hpp"

#include <algorithm>
#include <cmath>

#include "basis/legendre.hpp"
#include "space/gauss_values.hpp"
#include "space/projection.hpp"

namespace htwave {
namespace {

constexpr double moment_rounding = 1e-16;
// Within a bin, (t - centre) g is at most the reach, and so many terms give its exponential to that accuracy.
constexpr double taylor_reach = 0.25;
constexpr Size taylor_terms = 13;

/// A degree of polynomials that are within rounding of exp(t g) on each cell, by Bernstein's bound.
Size exponential_degree(const Cellwise& g, double magnitude) {
  double most = 0;
  for (Size cell = 0; cell < g.grid.cells(); ++cell) {
    double least = HUGE_VAL;
    for (const double size : {2, 4, 8, 16, 32, 128, 1024}) {
      const double logarithm = 2 * magnitude * rise_on_ellipse(g, cell, 0, size);
      least = std::min(least, (logarithm + std::log(4 / (size - 1) / moment_rounding)) / std::log(size));
    }
    most = std::max(most, least);
  }
  return static_cast<Size>(std::ceil(most));
}

}  // namespace

Size FieldPoints::size() const {
  Size count = 1;
  for (const Matrix& own : functions) count *= own.rows();
  return count;
}

Vector FieldPoints::values(const LogField::Shape& shape, Size first, Size count) const {
  Vector result(count);
  std::array<const double*, 3> rows{};
  for (Size q = 0; q < count && !shape.products.empty(); ++q) {
    Size rest = first + q;
    for (Size i = std::ssize(functions) - 1; i >= 0; --i) {
      rows.at(i) = functions[i].row(rest % functions[i].rows()).data();
      rest /= functions[i].rows();
    }
    for (const LogField::Product& product : shape.products) {
      double value = product.coefficient;
      for (std::size_t i = 0; i < functions.size(); ++i) value *= rows.at(i)[product.functions.at(i)];
      result[q] += value;
    }
  }
  return result;
}

Vector floors_at(const LogField& field, const std::vector<Grid>& grids, Size points) {
  std::vector<Size> boxes{0};
  Size stride = 1;
  for (std::size_t i = 0; i < grids.size(); ++i) {
    const std::vector<Position>& breaks = field.axes[i].functions.grid.breaks;
    std::vector<Size> longer;
    for (const Size box : boxes) {
      for (Size cell = 0; cell < grids[i].cells(); ++cell) {
        const Position centre = (grids[i].breaks[cell] + grids[i].breaks[cell + 1]) / 2;
        const Size own = std::upper_bound(breaks.begin() + 1, breaks.end() - 1, centre) - breaks.begin() - 1;
        longer.insert(longer.end(), points, box + stride * own);
      }
    }
    boxes = std::move(longer);
    stride *= std::ssize(breaks) - 1;
  }
  Vector floors(boxes.size());
  std::ranges::transform(boxes, floors.begin(), [&](Size box) { return field.floors[box]; });
  return floors;
}

Matrix legendre_at_gauss_points(Size points, Size terms) {
  Matrix table = Matrix::uninitialised(points, terms);
  for (Size q = 0; q < points; ++q) legendre_values(gauss_rule(points).points[q], table.row(q));
  return table;
}

// With the value 1 at its end, polynomial m is at most size^m there, and at most 1/2 at the centre.
double rise_on_ellipse(const Cellwise& f, Size cell, Size column, double size) {
  double rise = 0;
  double power = 1;
  for (Size m = 1; m < f.terms; ++m) {
    power *= size;
    rise += std::abs(f.on(cell)(m, column)) * legendre_peak(m) * (power + (m % 2 == 0 ? 0.5 : 0));
  }
  return rise / std::sqrt(f.grid.width(cell));
}

LeafMoments::LeafMoments(const LogField::Mode& mode, const Cellwise& first, const Cellwise& second)
    : lowest_(-mode.shape.magnitude()) {
  const Grid grid = with_breaks(with_breaks(mode.cells, first.grid.breaks), second.grid.breaks);
  const Cellwise g = projected(mode.factor, grid, mode.factor.terms);
  const Size points = (first.terms + second.terms + exponential_degree(g, -lowest_)) / 2;
  const Matrix factors = gauss_values(g, points);
  const Matrix left = gauss_values(projected(first, grid, first.terms), points);
  const Matrix right = gauss_values(projected(second, grid, second.terms), points);
  const Vector weights = gauss_weights(grid, points);
  if (lowest_ < 0) {
    bins_ = std::max<Size>(static_cast<Size>(std::ceil(-lowest_ * largest_magnitude(factors) / taylor_reach)), 1);
    width_ = -2 * lowest_ / static_cast<double>(bins_);
  }
  series_ = Matrix(bins_ * taylor_terms, left.columns() * right.columns());
  Matrix terms = Matrix::uninitialised(points, series_.rows());
  Matrix products = Matrix::uninitialised(points, series_.columns());
  for (Size cell = 0; cell < grid.cells(); ++cell) {
    for (Size k = 0; k < points; ++k) {
      const Size q = cell * points + k;
      const double factor = lowest_ < 0 ? factors(q, 0) : 0;
      for (Size bin = 0; bin < bins_; ++bin) {
        double term = weights[q] * std::exp((lowest_ + (static_cast<double>(bin) + 0.5) * width_) * factor);
        for (Size m = 0; m < taylor_terms; ++m) {
          terms(k, bin * taylor_terms + m) = term;
          term *= factor / static_cast<double>(m + 1);
        }
      }
      for (Size s = 0; s < left.columns(); ++s) {
        for (Size t = 0; t < right.columns(); ++t) products(k, s * right.columns() + t) = left(q, s) * right(q, t);
      }
    }
    multiply(transpose(terms), products, series_.view(), 1, 1);
  }
}

Matrix LeafMoments::at(const Vector& values, double power) const {
  Matrix rows(std::ssize(values), series_.columns());
  for (Size q = 0; q < rows.rows(); ++q) {
    const double place = power * values[q] - lowest_;
    const Size bin = std::clamp<Size>(static_cast<Size>(place / width_), 0, bins_ - 1);
    const double offset = place - (static_cast<double>(bin) + 0.5) * width_;
    const std::span<double> sum = rows.row(q);
    for (Size m = taylor_terms - 1; m >= 0; --m) {
      const std::span<const double> term = series_.row(bin * taylor_terms + m);
      for (std::size_t k = 0; k < sum.size(); ++k) sum[k] = sum[k] * offset + term[k];
    }
  }
  return rows;
}

std::vector<Matrix> LinkMeans::blocks_of(const ChainLink& link) {
  std::vector<Matrix> blocks;
  for (Size s = 0; s < link.leaf.columns(); ++s) {
    View own = link.core.view().row_range(s * link.later_rank(), link.later_rank());
    while (own.rows > 1 && largest_magnitude(own.row_range(own.rows - 1, 1)) == 0) --own.rows;
    blocks.emplace_back(own);
  }
  return blocks;
}

LinkMeans::LinkMeans(const ChainLink& first, const ChainLink& second)
    : first_(blocks_of(first)), second_(blocks_of(second)) {}

// The rows of `later` and of all products are those of a function of the first chain, with the points side by side.
Matrix LinkMeans::from_later(const Matrix& later, View moments) const {
  const Size count = moments.rows;
  const Size rank = second_[0].columns();
  const View rows = later.view().reshaped(later.rows() * count, later.columns() / count);
  std::vector<Matrix> halves;
  halves.reserve(second_.size());
  for (const Matrix& block : second_) halves.push_back(product(rows.column_range(0, block.rows()), block));
  Matrix result = Matrix::uninitialised(first_[0].columns(), count * rank);
  for (std::size_t s = 0; s < first_.size(); ++s) {
    Matrix joined(first_[s].rows() * count, rank);
    for (Size row = 0; row < joined.rows(); ++row) {
      double* sum = &joined(row, 0);
      for (std::size_t t = 0; t < halves.size(); ++t) {
        const double moment = moments(row % count, static_cast<Size>(s * halves.size() + t));
        const double* own = &halves[t](row, 0);
        for (Size k = 0; k < rank; ++k) sum[k] += moment * own[k];
      }
    }
    multiply(transpose(first_[s]), joined.view().reshaped(first_[s].rows(), count * rank), result.view(), 1,
             s == 0 ? 0 : 1);
  }
  return result;
}

}  // namespace htwave
