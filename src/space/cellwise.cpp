#include "space/cellwise.hpp"

#include <cmath>

#include "basis/legendre.hpp"
#include "linalg/products.hpp"

namespace htwave {

Cellwise Cellwise::zero(Grid grid, Size terms, Size columns) {
  const Size rows = grid.cells() * terms;
  return {std::move(grid), terms, Matrix(rows, columns)};
}

Cellwise Cellwise::steps(Grid grid, const Vector& values) {
  Cellwise f = zero(std::move(grid), 1, 1);
  for (Size cell = 0; cell < f.grid.cells(); ++cell)
    f.coefficients(cell, 0) = values[cell] * std::sqrt(f.grid.width(cell));
  return f;
}

Cellwise derivative(const Cellwise& f) {
  Cellwise slopes = Cellwise::zero(f.grid, std::max<Size>(f.terms - 1, 1), f.columns());
  Matrix map(slopes.terms, f.terms);
  for (Size m = 1; m < f.terms; ++m) {
    for (Size n = m - 1; n >= 0; n -= 2) map(n, m) = 2 * legendre_peak(m) * legendre_peak(n);
  }
  for (Size cell = 0; cell < f.grid.cells(); ++cell)
    accumulate(map, f.on(cell), slopes.on(cell), 1 / f.grid.width(cell));
  return slopes;
}

Cellwise mixed(const Cellwise& f, View mixing) { return {f.grid, f.terms, product(f.coefficients, transpose(mixing))}; }

Vector end_values(const Cellwise& f, Size cell, int end) {
  Vector values(f.columns());
  for (Size m = 0; m < f.terms; ++m) {
    const double factor = (end == 0 && m % 2 == 1 ? -1 : 1) * legendre_peak(m) / std::sqrt(f.grid.width(cell));
    for (Size k = 0; k < f.columns(); ++k) values[k] += factor * f.on(cell)(m, k);
  }
  return values;
}

Vector squared_cell_norms(const Cellwise& f) {
  Vector norms(f.grid.cells());
  for (Size cell = 0; cell < f.grid.cells(); ++cell) norms[cell] = squared_norm(f.on(cell));
  return norms;
}

double root_of(Cellwise f, const std::function<double(const Cellwise&)>& form) {
  const double largest = largest_magnitude(f.coefficients);
  const int half = largest > 0 && std::isfinite(largest) ? std::ilogb(largest) / 2 : 0;
  for (int step = 0; step < 2; ++step) scale(f.coefficients.view(), std::ldexp(1.0, -half));
  return std::ldexp(std::sqrt(form(f)), 2 * half);
}

Vector lower_bounds(const Cellwise& f) {
  Vector bounds(f.grid.cells());
  for (Size cell = 0; cell < f.grid.cells(); ++cell) {
    double bound = f.on(cell)(0, 0);
    for (Size m = 1; m < f.terms; ++m) bound -= legendre_peak(m) * std::abs(f.on(cell)(m, 0));
    bounds[cell] = bound / std::sqrt(f.grid.width(cell));
  }
  return bounds;
}

Matrix integrals(const Cellwise& f) {
  Matrix sum(1, f.columns());
  for (Size cell = 0; cell < f.grid.cells(); ++cell)
    add(std::sqrt(f.grid.width(cell)), f.on(cell).row_range(0, 1), sum.view());
  return sum;
}

}  // namespace htwave
