#include "certify/compression.hpp"

#include <cmath>
#include <numbers>

#include "linalg/column_space.hpp"
#include "linalg/products.hpp"
#include "tensor/hsvd.hpp"

namespace htwave {
namespace {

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

}  // namespace htwave
