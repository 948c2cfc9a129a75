// The ladder spans powers of g times 1 and times the load's functions. If the term is large, each region of the
// parameter's interval has its own, since polynomials would carry what is large in one tail into the other.
#include "field/leaf_ladder.hpp"

#include <algorithm>
#include <cmath>

#include "basis/legendre.hpp"
#include "field/field_moments.hpp"
#include "linalg/factorisations.hpp"
#include "space/gauss_values.hpp"
#include "space/projection.hpp"

namespace htwave {
namespace {

constexpr Size most_rungs = 64;                  // in one region
constexpr double largest_undivided_term = 0.35;  // the shape's magnitude times the standard deviation of g
constexpr double region_rise = 2.3;              // of psi g
/// A solution has poles near the real axis, so its series falls more slowly than that of exp(psi g) from here on.
constexpr double last_factorial = 2;
constexpr double dependent_share = 1e-8;  // of a function, outside the span of the earlier ones
constexpr Size tilt_points = 500;         // in space, at most
constexpr int most_ladder_halvings = 6;
constexpr double unresolved_share = 0.01;  // of the accuracy, for what a cell loses of exp(t g) times a function

/// The root of the density times the polynomials on each cell, in an orthonormal basis.
class RootedPolynomials {
 public:
  RootedPolynomials(const Cellwise& root, Grid grid)
      : grid_(std::move(grid)), points_(root.terms + order - 1), roots_(gauss_weights(grid_, points_)) {
    for (double& weight : roots_) weight = std::sqrt(weight);
    const Matrix density = weighted_values(root);
    for (Size cell = 0; cell < grid_.cells(); ++cell) {
      Matrix table = legendre_at_gauss_points(points_, order);
      scale_rows(table.view(), density.values().subspan(cell * points_, points_));
      bases_.push_back(qr(table).q);
    }
  }

  [[nodiscard]] Matrix values(const Cellwise& f) const { return gauss_values(projected(f, grid_, points_), points_); }
  [[nodiscard]] Matrix weighted_values(const Cellwise& f) const {
    Matrix result = values(f);
    scale_rows(result.view(), roots_);
    return result;
  }

  /// A row for each column of weighted values. Adds the squares that are lost on each cell.
  [[nodiscard]] Matrix coordinates(const Matrix& weighted, const Vector& tilt, Vector& lost) const {
    Matrix result(weighted.columns(), grid_.cells() * order);
    for (Size cell = 0; cell < grid_.cells(); ++cell) {
      Matrix own(weighted.view().row_range(cell * points_, points_));
      scale(own.view(), std::sqrt(tilt[cell]));
      const MutableView target = result.view().column_range(cell * order, order);
      multiply(transpose(own), bases_[cell], target);
      multiply(bases_[cell], transpose(target), own.view(), -1, 1);
      lost[cell] += squared_norm(own);
    }
    return result;
  }

  /// The projection of the product with a function of these values.
  [[nodiscard]] Matrix times(View row, const Matrix& factor) const {
    Matrix result(1, row.columns);
    for (Size cell = 0; cell < grid_.cells(); ++cell) {
      Matrix own = product(bases_[cell], transpose(row.column_range(cell * order, order)));
      scale_rows(own.view(), factor.values().subspan(cell * points_, points_));
      multiply(transpose(own), bases_[cell], result.view().column_range(cell * order, order));
    }
    return result;
  }

  [[nodiscard]] Cellwise functions(View coordinates, const Vector& tilt) const {
    Matrix all(grid_.cells() * points_, coordinates.rows);
    for (Size cell = 0; cell < grid_.cells(); ++cell) {
      multiply(bases_[cell], transpose(coordinates.column_range(cell * order, order)),
               all.view().row_range(cell * points_, points_), 1 / std::sqrt(tilt[cell]));
    }
    for (Size q = 0; q < all.rows(); ++q) scale(all.view().row_range(q, 1), 1 / roots_[q]);
    Cellwise result = Cellwise::zero(grid_, points_, coordinates.rows);
    add_gauss_values(all, result);
    return result;
  }

 private:
  Grid grid_;
  Size points_;
  Vector roots_;
  std::vector<Matrix> bases_;
};

/// On each cell, with the mean 1.
Vector tilt_on(const Grid& grid, const LogField::Mode& mode, const Vector& shape, const Vector& weights, double power) {
  const Cellwise means = projected(mode.factor, grid, 1);
  const Vector masses = squared_cell_norms(projected(mode.root, grid, mode.root.terms));
  const std::size_t stride = shape.size() / tilt_points | 1U;
  Vector tilt(grid.cells());
  for (Size cell = 0; cell < grid.cells(); ++cell) {
    const double g = means.coefficients(cell, 0) / std::sqrt(grid.width(cell));
    for (std::size_t q = 0; q < shape.size(); q += stride) tilt[cell] += weights[q] * std::exp(power * g * shape[q]);
  }
  const double mean = dot(tilt, masses);
  for (double& value : tilt) value /= mean;
  return tilt;
}

/// For each cell, what it loses of the weighted values times exp(t g), for the extreme t.
Vector lost_squares(const RootedPolynomials& space, const LogField::Mode& mode, const Matrix& starts,
                    const Vector& tilt) {
  const Matrix g = space.values(mode.factor);
  Vector lost(tilt.size());
  for (const double rate : {mode.shape.range.lower, mode.shape.range.upper}) {
    for (const double sign : {-1, 1}) {
      Matrix own = starts;
      for (Size q = 0; q < own.rows(); ++q) scale(own.view().row_range(q, 1), std::exp(sign * rate * g(q, 0)));
      Vector own_lost(lost.size());
      const double squared = squared_norm(space.coordinates(own, tilt, own_lost));
      for (std::size_t cell = 0; cell < lost.size(); ++cell)
        lost[cell] = std::max(lost[cell], own_lost[cell] / squared);
    }
  }
  return lost;
}

/// Orthonormal rows, as long as their sizes in a solution are taken to exceed `accuracy`. The first start comes first.
Matrix climbed(const RootedPolynomials& space, const Matrix& g, double magnitude, Matrix next, double accuracy) {
  Vector weights(next.rows(), 1.0);  // each start has one function that waits for its turn
  Vector degrees(next.rows());
  Vector least = squared_row_norms(next);
  Matrix rows(most_rungs, next.columns());
  Size k = 0;
  for (; k < most_rungs; ++k) {
    const View earlier = rows.view().row_range(0, k);
    for (int pass = 0; pass < 2 && k > 0; ++pass)
      multiply(product(next, transpose(earlier)), earlier, next.view(), -1, 1);
    Vector sizes = squared_row_norms(next);
    for (std::size_t s = 0; s < sizes.size(); ++s)
      sizes[s] = sizes[s] > square(dependent_share) * least[s] ? weights[s] * std::sqrt(sizes[s]) : 0;
    const Size best = k == 0 ? 0 : std::ranges::max_element(sizes) - sizes.begin();
    if (!(sizes[best] > (k == 0 ? 0 : accuracy))) break;
    const MutableView waiting = next.view().row_range(best, 1);
    add(weights[best] / sizes[best], waiting, rows.view().row_range(k, 1));
    copy(space.times(rows.view().row_range(k, 1), g), waiting);
    weights[best] = sizes[best] * magnitude / std::min(++degrees[best], last_factorial);
    least[best] = squared_norm(waiting);
  }
  return Matrix(rows.view().row_range(0, k));
}

/// The ladders of all regions, turned so that the first row is the function 1.
Matrix all_rungs(const RootedPolynomials& space, const Grid& grid, const LogField::Mode& mode, const Matrix& starts,
                 double accuracy) {
  const double magnitude = mode.shape.magnitude();
  const bool is_divided = magnitude * mode.spread > largest_undivided_term;
  const Vector lowest = cell_minima(mode.steps, mode.lowest, grid);
  const Vector highest = cell_maxima(mode.steps, mode.highest, grid);
  const Matrix g = space.values(mode.factor);
  std::vector<Matrix> parts;
  for (Size first = 0, last = 0; first < grid.cells(); first = last) {
    Spectrum range{lowest[first], highest[first]};
    for (++last; last < grid.cells(); ++last) {
      const Spectrum wider{std::min(range.lower, lowest[last]), std::max(range.upper, highest[last])};
      if (is_divided && magnitude * (wider.upper - wider.lower) > region_rise) break;
      range = wider;
    }
    Matrix own(starts.rows(), starts.columns());
    copy(starts.view().column_range(first * order, (last - first) * order),
         own.view().column_range(first * order, (last - first) * order));
    // The bound of a deviation weighs the error by the largest 1 / k.
    const double nearest = std::max({range.lower, -range.upper, 0.0});
    parts.push_back(climbed(space, g, magnitude, std::move(own),
                            accuracy * std::max(std::exp(-magnitude * nearest / 4), accuracy)));
  }
  const Matrix rows = stacked(parts);
  const Matrix one = product(rows, transpose(starts.view().row_range(0, 1)));
  Matrix turned = product(transpose(qr(side_by_side(one, Matrix::identity(rows.rows()))).q), rows);
  copy(starts.view().row_range(0, 1), turned.view().row_range(0, 1));
  return turned;
}

}  // namespace

LeafLadder leaf_ladder(const LogField::Mode& mode, const Vector& shape, const Vector& weights, double power,
                       const Cellwise& load, double accuracy) {
  Grid grid = with_breaks(mode.cells, load.grid.breaks);
  for (int halvings = 0;; ++halvings) {
    const RootedPolynomials space(mode.root, grid);
    const Vector tilt = tilt_on(grid, mode, shape, weights, power);
    const Matrix starts = side_by_side(space.weighted_values(mode.root), space.weighted_values(load));
    Vector lost = lost_squares(space, mode, starts, tilt);
    std::vector<Position> middles;
    for (Size cell = 0; cell < grid.cells() && halvings < most_ladder_halvings; ++cell) {
      if (lost[cell] > square(unresolved_share * accuracy) && grid.can_halve(cell))
        middles.push_back(grid.middle(cell));
    }
    if (middles.empty()) {
      const Matrix rows = all_rungs(space, grid, mode, space.coordinates(starts, tilt, lost), accuracy);
      return {space.functions(rows, tilt), Cellwise::steps(grid, tilt)};
    }
    grid = with_breaks(grid, middles);
  }
}

}  // namespace htwave
