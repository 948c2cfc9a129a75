#include "certify/factor_images.hpp"

#include <cmath>
#include <numeric>

#include "basis/legendre.hpp"
#include "linalg/column_space.hpp"
#include "linalg/products.hpp"
#include "space/marking.hpp"
#include "space/projection.hpp"

namespace htwave {
namespace {

constexpr Size coarse_terms = 9;
constexpr Size most_coarse_cells = 1 << 12;
constexpr Size many_factors = 32;      // of a group; more are combined if that saves a third of them
constexpr double least_peak = 1e-100;  // over the largest, so that it can be divided by

/// Functions on one grid, and for each a row with the weights of its products with the frame.
struct WeightedFactors {
  Cellwise functions;
  Matrix weights;
  std::vector<Size> states{};  ///< unless they were combined
  std::vector<Size> counts{};  ///< of the frame's first functions, whose products are kept
};

/// For each cell, a bound of each function there.
Matrix cell_peaks(const Cellwise& f) {
  Matrix peaks(f.grid.cells(), f.columns());
  for (Size cell = 0; cell < f.grid.cells(); ++cell) {
    for (Size m = 0; m < f.terms; ++m) {
      const double peak = legendre_peak(m) / std::sqrt(f.grid.width(cell));
      for (Size j = 0; j < f.columns(); ++j) peaks(cell, j) += peak * std::abs(f.on(cell)(m, j));
    }
  }
  return peaks;
}

/// The same on the cells of another grid.
Matrix cell_peaks(const Cellwise& f, const Grid& grid) {
  const Grid fine = with_breaks(grid, f.grid.breaks);
  const Matrix parts = cell_peaks(projected(f, fine, f.terms));
  Matrix peaks(grid.cells(), f.columns());
  for (Size part = 0, cell = 0; part < fine.cells(); ++part) {
    cell += fine.breaks[part] < grid.breaks[cell + 1] ? 0 : 1;
    for (Size j = 0; j < f.columns(); ++j) peaks(cell, j) = std::max(peaks(cell, j), parts(part, j));
  }
  return peaks;
}

/// A row for each cell, and a column for each function.
Matrix squares_by_cell(const Cellwise& f) {
  Matrix squares(f.grid.cells(), f.columns());
  for (Size row = 0; row < f.coefficients.rows(); ++row) {
    const std::span<double> sums = squares.row(row / f.terms);
    for (Size j = 0; j < f.columns(); ++j) sums[j] += square(f.coefficients(row, j));
  }
  return squares;
}

/// Replaces the factors by fewer, of which they are nearly combinations where the frame lives, and returns the error.
/// The weighted sum of the frame's magnitudes is at most size[k] * shape[cell] for factor k, so a change of that factor
/// costs at most its L2 norm after these two scalings. `peaks` are on the factors' grid.
double combine_factors(WeightedFactors& group, View peaks, double tolerance) {
  const Cellwise& all = group.functions;
  const Size count = all.columns();
  const Matrix sums = product(peaks, transpose(group.weights));
  Vector shape(all.grid.cells());
  for (Size cell = 0; cell < sums.rows(); ++cell) shape[cell] = largest_magnitude(sums.view().row_range(cell, 1));
  const double least = least_peak * std::ranges::max(shape);
  if (!std::isnormal(least)) return 0;
  Vector size(count);
  Vector rows;
  for (Size cell = 0; cell < sums.rows(); ++cell) {
    rows.insert(rows.end(), all.terms, std::max(shape[cell], least));
    for (Size k = 0; k < count; ++k) size[k] = std::max({size[k], sums(cell, k) / rows.back(), least_peak});
  }
  Matrix scaled = all.coefficients;
  scale_rows(scaled.view(), rows);
  scale_columns(scaled.view(), size);
  ColumnSpace space = column_space(scaled, {}, square(tolerance) / static_cast<double>(count), count, 1, Team{});
  double error = 0;
  for (const double squared : space.column_error) error += std::sqrt(squared);
  if (!(error <= tolerance) || 3 * space.basis.columns() > 2 * count) return 0;

  Matrix shares = product(transpose(space.basis), scaled);
  for (Size m = 0; m < shares.rows(); ++m) {
    for (Size k = 0; k < count; ++k) shares(m, k) = std::abs(shares(m, k)) / size[k];
  }
  for (double& row : rows) row = 1 / row;
  scale_rows(space.basis.view(), rows);
  group = {{all.grid, all.terms, std::move(space.basis)}, product(shares, group.weights)};
  return error;
}

/// Sets the counts, with this error for each factor at most, and returns the sum of the errors. Factors without any
/// product are removed. Unless `in_part`, the others keep all.
double drop_products(WeightedFactors& group, Matrix peaks, double tolerance, bool in_part) {
  for (double& peak : peaks.values()) peak *= peak;
  const Matrix squares = product(transpose(squares_by_cell(group.functions)), peaks);
  double error = 0;
  std::vector<Size> left;
  for (Size k = 0; k < squares.rows(); ++k) {
    double dropped = 0;
    Size kept = squares.columns();
    for (; kept > 0; --kept) {
      const double size = group.weights(k, kept - 1) * std::sqrt(squares(k, kept - 1));
      if (!(dropped + size <= tolerance)) break;
      dropped += size;
    }
    if (kept > 0 && !in_part) kept = squares.columns();
    if (kept < squares.columns()) error += dropped;
    if (kept == 0) continue;
    left.push_back(k);
    group.counts.push_back(kept);
  }
  WeightedFactors rest{Cellwise::zero(group.functions.grid, group.functions.terms, std::ssize(left)),
                       Matrix(std::ssize(left), squares.columns()),
                       {},
                       std::move(group.counts)};
  for (Size k = 0; k < std::ssize(left); ++k) {
    std::copy_n(group.weights.row(left[k]).begin(), rest.counts[k], rest.weights.row(k).begin());
    if (!group.states.empty()) rest.states.push_back(group.states[left[k]]);
  }
  for (Size i = 0; i < rest.functions.coefficients.rows(); ++i) {
    for (Size k = 0; k < std::ssize(left); ++k)
      rest.functions.coefficients(i, k) = group.functions.coefficients(i, left[k]);
  }
  group = std::move(rest);
  return error;
}

/// Returns the error of projecting the factors on a grid, and adds each cell's share to `by_cell`.
double coarsening_error(const WeightedFactors& group, const Grid& grid, View peaks, Vector& by_cell) {
  const Grid fine = with_breaks(grid, group.functions.grid.breaks);
  const Size terms = std::max(coarse_terms, group.functions.terms);
  Cellwise lost = projected(group.functions, fine, terms);
  add(-1, projected(projected(lost, grid, coarse_terms), fine, terms).coefficients, lost.coefficients.view());
  const Matrix parts = squares_by_cell(lost);
  Matrix errors(grid.cells(), parts.columns());
  for (Size part = 0, cell = 0; part < fine.cells(); ++part) {
    cell += fine.breaks[part] < grid.breaks[cell + 1] ? 0 : 1;
    add(1, parts.view().row_range(part, 1), errors.view().row_range(cell, 1));
  }
  const Matrix sums = product(peaks, transpose(group.weights));
  for (Size cell = 0; cell < grid.cells(); ++cell) {
    for (Size k = 0; k < errors.columns(); ++k)
      by_cell[cell] += errors(cell, k) = sums(cell, k) * std::sqrt(errors(cell, k));
  }
  const Vector norms = column_norms(errors);
  return std::accumulate(norms.begin(), norms.end(), 0.0);
}

/// The factors that are left, and a grid that suffices for them.
struct Coarsening {
  std::vector<WeightedFactors> groups;
  Grid grid;
  Size terms = 0;
  double error = 0;
};

Coarsening coarsen_factors(const std::vector<LeafOperator>& states, const LeafFactors& factors, const Cellwise& frame,
                           const Vector& weights, double tolerance, bool may_combine) {
  const Size rank = frame.columns();
  const View by_state{weights.data(), std::ssize(states), rank, rank};
  Coarsening result{{}, frame.grid, frame.terms};
  Grid& grid = result.grid;
  Size& terms = result.terms;
  std::vector<WeightedFactors>& groups = result.groups;
  for (Size state = 0; state < std::ssize(states); ++state) {
    if (factors.holds(state)) continue;
    terms = std::max(terms, image_terms(states[state], frame.terms));
    for (const LeafTerm& term : states[state]) {
      // Many factors would pay for each cell of a potential.
      if (state == TreeOperator::complete_state && term.derivatives == 0 && std::ssize(states) > many_factors &&
          !factors.groups().empty() && term.coefficient->rigour == Rigour::enclosed) {
        groups.push_back({term.coefficient->fit, Matrix(by_state.row_range(state, 1)), {}, {0}});
      } else {
        grid = with_breaks(grid, image_breaks(term));
      }
    }
  }
  const double share = tolerance / 3 / static_cast<double>(std::max<std::size_t>(factors.groups().size(), 1));
  for (const auto& [members, functions] : factors.groups()) {
    WeightedFactors& group =
        groups.emplace_back(WeightedFactors{functions, Matrix(std::ssize(members), rank), members});
    for (Size k = 0; k < std::ssize(members); ++k)
      copy(by_state.row_range(members[k], 1), group.weights.view().row_range(k, 1));
    const Matrix own = cell_peaks(frame, functions.grid);
    if (may_combine && std::ssize(members) > many_factors) result.error += combine_factors(group, own, share);
    result.error += drop_products(group, own, share / static_cast<double>(group.weights.rows()), may_combine);
    terms = std::max(terms, frame.terms + coarse_terms - 1);
  }
  while (!groups.empty()) {
    const Matrix own = cell_peaks(frame, grid);
    Vector by_cell(grid.cells());
    double error = 0;
    for (const WeightedFactors& group : groups) error += coarsening_error(group, grid, own, by_cell);
    std::ranges::transform(by_cell, by_cell.begin(), square);
    const double budget = std::accumulate(by_cell.begin(), by_cell.end(), 0.0) * square(tolerance / error) / 8;
    if (error > tolerance / 2 && split_worst(grid, std::move(by_cell), budget, {}, most_coarse_cells)) continue;
    result.error += error;
    break;
  }
  return result;
}

}  // namespace

CoarseFactors coarse_factors(const std::vector<LeafOperator>& states, const LeafFactors& factors, const Cellwise& frame,
                             const Vector& weights, double tolerance) {
  const auto [groups, grid, terms, error] = coarsen_factors(states, factors, frame, weights, tolerance, false);
  CoarseFactors result{{}, Cellwise::zero(grid, coarse_terms, 0), terms, error};
  for (const WeightedFactors& group : groups) {
    if (group.states.empty()) continue;
    result.states.insert(result.states.end(), group.states.begin(), group.states.end());
    result.functions.coefficients =
        side_by_side(result.functions.coefficients, projected(group.functions, grid, coarse_terms).coefficients);
  }
  return result;
}

FactorImages factor_images(const std::vector<LeafOperator>& states, const LeafFactors& factors, const Cellwise& frame,
                           const Vector& weights, double tolerance) {
  const auto [groups, grid, terms, error] = coarsen_factors(states, factors, frame, weights, tolerance, true);
  FactorImages result{Cellwise::zero(grid, terms, 0), {}, error};
  for (const auto& [functions, own, unused, counts] : groups) {
    const Cellwise products =
        pairwise_products(projected(functions, grid, coarse_terms), projected(frame, grid, frame.terms), counts, terms);
    result.functions.coefficients = side_by_side(result.functions.coefficients, products.coefficients);
    for (Size k = 0; k < own.rows(); ++k)
      std::copy_n(own.row(k).begin(), counts[k], std::back_inserter(result.weights));
  }
  return result;
}

}  // namespace htwave
