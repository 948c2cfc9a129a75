#include "space/cell_forms.hpp"

#include <algorithm>
#include <cmath>

#include "linalg/products.hpp"

namespace htwave {
namespace {

void add_row(double factor, std::span<const double> source, std::span<double> target) {
  if (factor == 0) return;  // most forms are diagonal or banded
  for (std::size_t k = 0; k < source.size(); ++k) target[k] += factor * source[k];
}

void divide_row(std::span<double> row, double divisor) {
  const double factor = 1 / divisor;
  for (double& entry : row) entry *= factor;
}

}  // namespace

CellForms CellForms::diagonal(const Vector& values, Size terms) {
  CellForms forms{terms, Matrix(std::ssize(values) * terms, terms)};
  forms.shift(values);
  return forms;
}

void CellForms::shift(const Vector& values) {
  for (Size row = 0; row < blocks.rows(); ++row) blocks(row, row % terms) += values[row / terms];
}

Cellwise operator*(const CellForms& forms, const Cellwise& f) {
  Cellwise result = Cellwise::zero(f.grid, forms.terms, f.columns());
  for (Size cell = 0; cell < forms.cells() && f.terms > 0; ++cell)
    multiply(forms.on(cell).column_range(0, f.terms), f.on(cell), result.on(cell));
  return result;
}

CellForms square_roots(CellForms forms) {
  for (Size cell = 0; cell < forms.cells(); ++cell) eliminate(forms.on(cell), forms.terms);
  return forms;
}

void eliminate(MutableView symmetric, Size count) {
  for (Size m = 0; m < count; ++m) {
    const std::span<double> row = symmetric.row(m);
    std::fill_n(row.begin(), m, 0.0);
    divide_row(row.subspan(m), std::sqrt(row[m]));
    for (Size n = m + 1; n < symmetric.rows; ++n) add_row(-row[n], row.subspan(n), symmetric.row(n).subspan(n));
  }
}

void substitute_forwards(View factor, Size count, MutableView sides) {
  for (Size m = 0; m < count; ++m) {
    divide_row(sides.row(m), factor(m, m));
    for (Size n = m + 1; n < sides.rows; ++n) add_row(-factor(m, n), sides.row(m), sides.row(n));
  }
}

void substitute_backwards(View factor, Size count, MutableView unknowns) {
  for (Size m = count - 1; m >= 0; --m) {
    for (Size n = m + 1; n < unknowns.rows; ++n) add_row(-factor(m, n), unknowns.row(n), unknowns.row(m));
    divide_row(unknowns.row(m), factor(m, m));
  }
}

}  // namespace htwave
