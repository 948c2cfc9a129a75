#include "quadrature/sampled_term.hpp"

#include <algorithm>
#include <cmath>

#include "formula/encloser.hpp"
#include "quadrature/polynomials.hpp"

namespace htwave::quadrature {
namespace {

constexpr int cell_nodes = 10;
constexpr int cells_in_plane = 32;
constexpr int cells_in_space = 8;
/// A feature that is narrow enough to hide between the nodes has a 7th Taylor coefficient of a million times its
/// height.
constexpr double largest_smooth_coefficient = 100;
/// By how much an interpolant may exceed its values at the nodes.
constexpr double overshoot = 10;

/// Row m gives the coefficient of P_m from the values at the nodes.
Matrix interpolation_matrix(const Gauss& gauss) {
  Matrix result(cell_nodes, cell_nodes);
  std::array<double, cell_nodes> values{};
  std::array<double, cell_nodes> slopes{};
  for (int k = 0; k < cell_nodes; ++k) {
    legendre(gauss.points[k], values, slopes);
    for (int m = 0; m < cell_nodes; ++m) result(m, k) = (2 * m + 1) * gauss.weights[k] * values.at(m);
  }
  return result;
}

/// Calls visit(index) for all indices below `count` in each of the first `variables` places.
void for_each_index(int variables, int count, const std::function<void(const std::array<int, 3>&)>& visit) {
  for (int i = 0; i < count; ++i) {
    for (int j = 0; j < count; ++j) {
      for (int k = 0; k < (variables == 3 ? count : 1); ++k) visit({i, j, k});
    }
  }
}

/// Gaussian elimination with complete pivoting: calls take(column, row) for each product above the threshold. The
/// entries of `column` are at most 1.
void eliminate(MutableView a, double threshold, const std::function<void(const Vector&, Vector&)>& take) {
  for (Size step = 0; step < std::min(a.rows, a.columns); ++step) {
    const double* pivot = std::max_element(a.data, a.data + a.rows * a.columns,
                                           [](double x, double y) { return std::abs(x) < std::abs(y); });
    if (!(std::abs(*pivot) > threshold)) return;
    const std::span<double> pivot_row = a.row((pivot - a.data) / a.columns);
    Vector row(pivot_row.begin(), pivot_row.end());
    Vector column(a.rows);
    for (Size i = 0; i < a.rows; ++i) column[i] = a(i, (pivot - a.data) % a.columns) / *pivot;
    for (Size i = 0; i < a.rows; ++i) {
      for (Size j = 0; j < a.columns; ++j) a(i, j) -= column[i] * row[j];
    }
    take(column, row);
  }
}

class TermGrid {
 public:
  TermGrid(const Expression& formula, std::span<const Side> sides)
      : variables_(static_cast<int>(sides.size())), encloser_(formula) {
    for (const Side& side : sides) breaks_.push_back(sampling_breaks(side, variables_));
    cells_ = static_cast<int>(breaks_[0].size()) - 1;
    const Formula value(formula);
    for_each_index(variables_, cells_ * cell_nodes, [&](const std::array<int, 3>& node) {
      std::array<double, 3> x{};
      for (int k = 0; k < variables_; ++k) {
        const int cell = node.at(k) / cell_nodes;
        x.at(k) = std::lerp(breaks_[k][cell], breaks_[k][cell + 1], gauss_.points[node.at(k) % cell_nodes]);
      }
      values_.push_back(value(x));
      if (std::isfinite(values_.back())) largest_ = std::max(largest_, std::abs(values_.back()));
    });
  }

  SampledTerm products(double accuracy, Factors& factors) {
    SampledTerm term;
    for_each_index(variables_, cells_, [&](const std::array<int, 3>& cell) {
      const double error = settle(cell);
      term.largest_error = std::max(term.largest_error, error);
      term.mean_error = std::hypot(term.mean_error, error / std::pow(cells_, variables_ / 2.0));
    });
    const double threshold = accuracy * largest_;
    const Size size = static_cast<Size>(cells_) * cell_nodes;
    const auto append = [&](std::vector<int> numbers, Vector& last) {
      const double largest = largest_magnitude(View{last.data(), 1, size, size});
      for (double& value : last) value /= largest;
      numbers.push_back(factors.add(interpolant(variables_ - 1, last)));
      term.products.push_back(std::move(numbers));
      term.coefficients.push_back(largest);
    };
    const Size rest = std::ssize(values_) / size;
    int rank = 0;
    eliminate({values_.data(), size, rest, rest}, threshold, [&](const Vector& column, Vector& row) {
      const int first = factors.add(interpolant(0, column));
      ++rank;
      if (variables_ == 2) return append({first}, row);
      eliminate({row.data(), size, size, size}, threshold, [&](const Vector& second, Vector& third) {
        append({first, factors.add(interpolant(1, second))}, third);
      });
    });
    const double dropped = overshoot * threshold * (variables_ == 2 ? 1 : 1 + rank);
    term.largest_error += dropped;
    term.mean_error += dropped;
    return term;
  }

 private:
  double& at(const std::array<int, 3>& cell, const std::array<int, 3>& node) {
    Size index = 0;
    for (int k = 0; k < variables_; ++k) index = (index * cells_ + cell.at(k)) * cell_nodes + node.at(k);
    return values_[index];
  }

  /// The inside of a cell, or of one of its `parts` pieces in each direction.
  [[nodiscard]] Box box_of(const std::array<int, 3>& cell, int parts = 1, const std::array<int, 3>& part = {}) const {
    Box box{Range(0.0), Range(0.0), Range(0.0)};
    for (int k = 0; k < variables_; ++k) {
      const auto end = [&](double j) {
        return std::lerp(breaks_[k][cell.at(k)], breaks_[k][cell.at(k) + 1], j / parts);
      };
      box.at(k) = Range(std::nextafter(end(part.at(k)), infinity), std::nextafter(end(part.at(k) + 1), -infinity));
    }
    return box;
  }

  bool is_smooth(const Box& box) {
    for (int k = 0; k < variables_; ++k) {
      const Taylor series = encloser_.taylor(box, k, Range(width(box.at(k))));
      if (series.may_be_undefined || series.valid < taylor_terms || !is_bounded(series[0]) ||
          !(norm(series[taylor_terms - 1]) <= largest_smooth_coefficient * largest_))
        return false;
    }
    return true;
  }

  /// The size of the last two Legendre terms, on the worst line of nodes in each direction.
  double tail(const std::array<int, 3>& cell) {
    std::array<double, 3> worst{};
    for_each_index(variables_, cell_nodes, [&](const std::array<int, 3>& start) {
      for (int k = 0; k < variables_; ++k) {
        if (start.at(k) != 0) continue;
        std::array<double, 2> last{};
        for (std::array<int, 3> node = start; node.at(k) < cell_nodes; ++node.at(k)) {
          for (int m = 0; m < 2; ++m) last.at(m) += to_legendre_(cell_nodes - 1 - m, node.at(k)) * at(cell, node);
        }
        worst.at(k) = std::max(worst.at(k), std::abs(last[0]) + std::abs(last[1]));
      }
    });
    return worst[0] + worst[1] + worst[2];
  }

  /// Chooses between the interpolant and a constant on one cell, and returns the error.
  double settle(const std::array<int, 3>& cell) {
    const Box box = box_of(cell);
    bool smooth = is_smooth(box);
    if (!smooth) {
      smooth = true;  // enclosures on smaller boxes are tighter
      for_each_index(variables_, 2, [&](const auto& part) { smooth = smooth && is_smooth(box_of(cell, 2, part)); });
    }
    if (smooth) return 2 * tail(cell);
    const Range range = encloser_.values(box).range;
    if (!is_bounded(range)) throw NotCheckable("a term that does not separate has no finite enclosure");
    for_each_index(variables_, cell_nodes, [&](const auto& node) { at(cell, node) = median(range); });
    return width(range) / 2;
  }

  [[nodiscard]] std::function<double(double)> interpolant(int variable, const Vector& values) const {
    Matrix coefficients(cells_, cell_nodes);
    for (Size cell = 0; cell < cells_; ++cell) {
      for (Size m = 0; m < cell_nodes; ++m)
        coefficients(cell, m) = dot(to_legendre_.row(m), std::span(values).subspan(cell * cell_nodes, cell_nodes));
    }
    return [coefficients, breaks = breaks_[variable]](double x) {
      const Size cell = std::upper_bound(breaks.begin() + 1, breaks.end() - 1, x) - breaks.begin() - 1;
      std::array<double, cell_nodes> polynomials{};
      std::array<double, cell_nodes> slopes{};
      legendre((x - breaks[cell]) / (breaks[cell + 1] - breaks[cell]), polynomials, slopes);
      return dot(coefficients.row(cell), polynomials);
    };
  }

  int variables_;
  int cells_ = 0;
  Encloser encloser_;
  Gauss gauss_{cell_nodes};
  Matrix to_legendre_ = interpolation_matrix(gauss_);
  std::vector<Vector> breaks_;
  Vector values_;  // the last variable runs fastest
  double largest_ = 0;
};

}  // namespace

Vector sampling_breaks(const Side& side, int variables) {
  const double cells = variables == 2 ? cells_in_plane : cells_in_space;
  Vector breaks;
  for (int k = 0; k <= cells; ++k) breaks.push_back(std::lerp(side.lower, side.upper, k / cells));
  return breaks;
}

SampledTerm sample_term(const Expression& formula, std::span<const Side> sides, double accuracy, Factors& factors) {
  return TermGrid(formula, sides).products(accuracy, factors);
}

}  // namespace htwave::quadrature
