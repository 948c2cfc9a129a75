#include "space/cell_forms.hpp"

#include <algorithm>
#include <array>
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

// Refining a line takes millions of these steps on a few columns. So they are unrolled for the sizes of its elements,
// whose last two unknowns stay.
constexpr Size most_unrolled_columns = 6;

template <Size size>
struct Unrolled {
  static constexpr Size count = size - 2;

  // No root is taken before the end, since each step would wait for it.
  static void eliminate(MutableView symmetric) {
    std::array<std::array<double, size>, size> a;
#pragma GCC unroll 16
    for (Size m = 0; m < size; ++m) std::copy_n(&symmetric(m, m), size - m, &a[m][m]);
#pragma GCC unroll 16
    for (Size m = 0; m < count; ++m) {
      const double inverse = 1 / a[m][m];
#pragma GCC unroll 16
      for (Size n = m + 1; n < size; ++n) {
        const double factor = a[m][n] * inverse;
#pragma GCC unroll 16
        for (Size k = n; k < size; ++k) a[n][k] -= factor * a[m][k];
      }
    }
#pragma GCC unroll 16
    for (Size m = 0; m < size; ++m) {
      const double factor = m < count ? 1 / std::sqrt(a[m][m]) : 1;
#pragma GCC unroll 16
      for (Size k = m < count ? 0 : m; k < size; ++k) symmetric(m, k) = k < m ? 0 : factor * a[m][k];
    }
  }

  template <bool forwards>
  static void substitute(View factor, MutableView columns) {
    std::array<double, count> inverses;
    for (Size m = 0; m < count; ++m) inverses[m] = 1 / factor(m, m);
    for (Size k = 0; k < columns.columns; ++k) {
      std::array<double, size> x;
      for (Size m = 0; m < size; ++m) x[m] = columns(m, k);
#pragma GCC unroll 16
      for (Size step = 0; step < count; ++step) {
        const Size m = forwards ? step : count - 1 - step;
        if (forwards) x[m] *= inverses[m];
#pragma GCC unroll 16
        for (Size n = size - 1; n > m; --n) x[forwards ? n : m] -= factor(m, n) * x[forwards ? m : n];
        if (!forwards) x[m] *= inverses[m];
      }
      for (Size m = 0; m < size; ++m) columns(m, k) = x[m];
    }
  }
};

/// Whether `work` was done, with the Unrolled of this size.
template <class Work>
bool unrolled(Size size, Size count, const Work& work) {
  if (count != size - 2 || (size != 7 && size != 9)) return false;
  if (size == 7) work(Unrolled<7>{});
  if (size == 9) work(Unrolled<9>{});
  return true;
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
  if (f.terms == 0) return Cellwise::zero(f.grid, forms.terms, f.columns());
  Cellwise result{f.grid, forms.terms, Matrix::uninitialised(f.grid.cells() * forms.terms, f.columns())};
  for (Size cell = 0; cell < forms.cells(); ++cell)
    multiply(forms.on(cell).column_range(0, f.terms), f.on(cell), result.on(cell));
  return result;
}

CellForms square_roots(CellForms forms) {
  for (Size cell = 0; cell < forms.cells(); ++cell) eliminate(forms.on(cell), forms.terms);
  return forms;
}

void eliminate(MutableView symmetric, Size count) {
  if (unrolled(symmetric.rows, count, [&](auto steps) { steps.eliminate(symmetric); })) return;
  for (Size m = 0; m < count; ++m) {
    const std::span<double> row = symmetric.row(m);
    std::fill_n(row.begin(), m, 0.0);
    divide_row(row.subspan(m), std::sqrt(row[m]));
    for (Size n = m + 1; n < symmetric.rows; ++n) add_row(-row[n], row.subspan(n), symmetric.row(n).subspan(n));
  }
}

void substitute_forwards(View factor, Size count, MutableView sides) {
  const auto by_columns = [&](auto steps) { steps.template substitute<true>(factor, sides); };
  if (sides.columns <= most_unrolled_columns && unrolled(sides.rows, count, by_columns)) return;
  for (Size m = 0; m < count; ++m) {
    divide_row(sides.row(m), factor(m, m));
    for (Size n = m + 1; n < sides.rows; ++n) add_row(-factor(m, n), sides.row(m), sides.row(n));
  }
}

void substitute_backwards(View factor, Size count, MutableView unknowns) {
  const auto by_columns = [&](auto steps) { steps.template substitute<false>(factor, unknowns); };
  if (unknowns.columns <= most_unrolled_columns && unrolled(unknowns.rows, count, by_columns)) return;
  for (Size m = count - 1; m >= 0; --m) {
    for (Size n = m + 1; n < unknowns.rows; ++n) add_row(-factor(m, n), unknowns.row(n), unknowns.row(m));
    divide_row(unknowns.row(m), factor(m, m));
  }
}

}  // namespace htwave
