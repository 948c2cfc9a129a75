#include "space/gauss_values.hpp"

#include <cmath>

#include "basis/legendre.hpp"
#include "linalg/products.hpp"

namespace htwave {
namespace {

/// A row for each Gauss point, and a column for each Legendre polynomial.
Matrix legendre_table(Size points, Size terms) {
  Matrix table = Matrix::uninitialised(points, terms);
  for (Size q = 0; q < points; ++q) legendre_values(gauss_rule(points).points[q], table.row(q));
  return table;
}

}  // namespace

Matrix gauss_values(const Cellwise& f, Size points) {
  const Matrix table = legendre_table(points, f.terms);
  Matrix values = Matrix::uninitialised(f.grid.cells() * points, f.columns());
  for (Size cell = 0; cell < f.grid.cells(); ++cell)
    multiply(table, f.on(cell), values.view().row_range(cell * points, points), 1 / std::sqrt(f.grid.width(cell)));
  return values;
}

void add_gauss_values(View values, Cellwise& target) {
  const Size points = values.rows / target.grid.cells();
  Matrix table = legendre_table(points, target.terms);
  scale_rows(table.view(), gauss_rule(points).weights);
  for (Size cell = 0; cell < target.grid.cells(); ++cell) {
    multiply(transpose(table), values.row_range(cell * points, points), target.on(cell),
             std::sqrt(target.grid.width(cell)), 1);
  }
}

Vector gauss_weights(const Grid& grid, Size points) {
  Vector weights;
  for (Size cell = 0; cell < grid.cells(); ++cell) {
    for (const double weight : gauss_rule(points).weights) weights.push_back(grid.width(cell) * weight);
  }
  return weights;
}

}  // namespace htwave
