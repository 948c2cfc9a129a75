#include "certify/compression.hpp"

#include <cmath>
#include <numbers>
#include <numeric>

#include "basis/legendre.hpp"
#include "linalg/column_space.hpp"
#include "linalg/products.hpp"
#include "space/marking.hpp"
#include "space/projection.hpp"
#include "tensor/hsvd.hpp"

namespace htwave {
namespace {

constexpr Size coarse_terms = 9;
constexpr Size most_coarse_cells = 1 << 12;

/// The factors that turn the rows of the plain parts, and then those of the fluxes, into the norm of the errors.
Vector row_units(const Line& line, const Functionals& columns, double value_norm) {
  const Grid& grid = columns.plain.grid;
  Vector units;
  for (const double mass : cell_minima(line.mass().grid(), line.mass().smallest, grid))
    units.insert(units.end(), columns.plain.terms, 1 / std::sqrt(mass));
  for (const double stiffness : cell_minima(line.stiffness().grid(), line.stiffness().smallest, grid))
    units.insert(units.end(), columns.flux.terms, stiffness > 0 ? 1 / std::sqrt(stiffness) / value_norm : 1);
  return units;
}

/// For each cell, a bound of each function there.
Matrix cell_peaks(const Cellwise& f) {
  Matrix peaks(f.grid.cells(), f.columns());
  for (Size cell = 0; cell < f.grid.cells(); ++cell) {
    for (Size m = 0; m < f.terms; ++m) {
      for (Size j = 0; j < f.columns(); ++j)
        peaks(cell, j) += legendre_peak(m) * std::abs(f.on(cell)(m, j)) / std::sqrt(f.grid.width(cell));
    }
  }
  return peaks;
}

}  // namespace

CompressedColumns compressed(const Line& line, const Functionals& columns, const Vector& weights, double value_norm,
                             double tolerance) {
  const Size plain_rows = columns.plain.coefficients.rows();
  const Vector units = row_units(line, columns, value_norm);
  const Vector fluxes = squared_row_norms(transposed(columns.flux.coefficients));
  std::array<std::vector<Size>, 3> groups;  // that stay, without a flux, with one
  for (Size j = 0; j < std::ssize(weights); ++j) groups.at(weights[j] == 0 ? 0 : (fluxes[j] > 0 ? 2 : 1)).push_back(j);

  Matrix kept(std::ssize(units), 0);
  Matrix expansion(std::ssize(weights), 0);  // transposed
  double error = 0;
  for (int kind = 0; kind < 3; ++kind) {
    const std::vector<Size>& group = groups.at(kind);
    const Size count = std::ssize(group);
    if (count == 0) continue;
    Matrix block(kind == 1 ? plain_rows : std::ssize(units), count);
    for (Size i = 0; i < block.rows(); ++i) {
      const std::span<const double> row =
          i < plain_rows ? columns.plain.coefficients.row(i) : columns.flux.coefficients.row(i - plain_rows);
      for (Size j = 0; j < count; ++j) block(i, j) = units[i] * row[group[j]] * (kind == 0 ? 1 : weights[group[j]]);
    }
    Matrix shares = Matrix::identity(count);
    if (kind > 0) {
      ColumnSpace space =
          column_space(block, {}, square(tolerance / 3) / static_cast<double>(count), any_rank, 1, Team{});
      for (const double squared : space.column_error) error += std::numbers::sqrt2 * std::sqrt(squared);
      shares = product(transpose(block), space.basis);
      block = std::move(space.basis);
    }
    Matrix functions(std::ssize(units), block.columns());
    for (Size i = 0; i < block.rows(); ++i)
      add(1 / units[i], block.view().row_range(i, 1), functions.view().row_range(i, 1));
    Matrix spread(std::ssize(weights), block.columns());
    for (Size j = 0; j < count; ++j)
      add(kind == 0 ? 1 : 1 / weights[group[j]], shares.view().row_range(j, 1), spread.view().row_range(group[j], 1));
    kept = side_by_side(kept, functions);
    expansion = side_by_side(expansion, spread);
  }
  const Grid& grid = columns.plain.grid;
  return {{{grid, columns.plain.terms, Matrix(kept.view().row_range(0, plain_rows))},
           {grid, columns.flux.terms, Matrix(kept.view().row_range(plain_rows, kept.rows() - plain_rows))}},
          transposed(expansion),
          error};
}

CoarseStates coarsened_states(const std::vector<LeafOperator>& states, const Cellwise& frame, const Vector& weights,
                              double tolerance) {
  const Size count = std::ssize(states);
  const Size rank = frame.columns();
  const Matrix frame_peaks = cell_peaks(frame);
  const Matrix peaks = product(View{weights.data(), count, rank, rank}, transpose(frame_peaks));
  const Vector norms = column_norms(frame.coefficients);
  CoarseStates result{states, std::vector<Size>(count, rank), frame.grid};
  std::vector<Size> rough;
  for (Size state = 0; state < count; ++state) {
    const LeafOperator& terms = states[state];
    if (state < TreeOperator::first_open_state || terms[0].derivatives != 0 ||
        terms[0].coefficient->grid().cells() == 1) {
      for (const LeafTerm& term : terms) result.grid = with_breaks(result.grid, image_breaks(term));
      continue;
    }
    const Coefficient& factor = *terms[0].coefficient;
    const double l2_norm = std::sqrt(squared_norm(factor.fit.coefficients));
    const double largest = std::ranges::max(factor.magnitudes());
    double dropped = 0;
    for (Size& kept = result.ranks[state]; kept > 0; --kept) {
      const double size = weights[state * rank + kept - 1] *
                          std::min(largest * norms[kept - 1],
                                   l2_norm * largest_magnitude(frame_peaks.view().column_range(kept - 1, 1)));
      if (dropped + size > tolerance / static_cast<double>(count)) break;
      dropped += size;
    }
    result.error += dropped;
    if (result.ranks[state] > 0) rough.push_back(state);
  }
  while (!rough.empty()) {
    Vector by_cell(result.grid.cells());
    double error = 0;
    for (const Size state : rough) {
      const Vector lost = oscillation(states[state][0].coefficient->fit, result.grid, coarse_terms).squared_norms;
      Vector own = cell_maxima(frame.grid, {peaks.row(state).begin(), peaks.row(state).end()}, result.grid);
      for (std::size_t cell = 0; cell < own.size(); ++cell) by_cell[cell] += own[cell] *= std::sqrt(lost[cell]);
      error += std::sqrt(dot(own, own));
    }
    std::ranges::transform(by_cell, by_cell.begin(), square);
    const double budget = std::accumulate(by_cell.begin(), by_cell.end(), 0.0) * square(tolerance / error) / 8;
    if (error > tolerance / 2 && split_worst(result.grid, std::move(by_cell), budget, {}, most_coarse_cells)) continue;
    result.error += error;
    break;
  }
  for (const Size state : rough) {
    LeafTerm& term = result.states[state][0];
    term.coefficient =
        std::make_shared<const Coefficient>(Coefficient{projected(term.coefficient->fit, result.grid, coarse_terms)});
  }
  return result;
}

}  // namespace htwave
