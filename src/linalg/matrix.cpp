#include "linalg/matrix.hpp"

#include <algorithm>
#include <array>
#include <cmath>

namespace htwave {

Matrix::Matrix(Size rows, Size columns) : Matrix(uninitialised(rows, columns)) { std::ranges::fill(values_, 0.0); }

Matrix::Matrix(View source) : Matrix(uninitialised(source.rows, source.columns)) { copy(source, view()); }

Matrix Matrix::uninitialised(Size rows, Size columns) {
  Matrix result;
  result.values_.resize(rows * columns);
  result.reshape(rows, columns);
  return result;
}

Matrix Matrix::identity(Size size) {
  Matrix result(size, size);
  for (Size i = 0; i < size; ++i) result(i, i) = 1;
  return result;
}

Matrix Matrix::scalar(double value) { return Matrix(View{&value, 1, 1, 1}); }

void Matrix::reshape(Size rows, Size columns) {
  rows_ = rows;
  columns_ = columns;
}

void copy(View source, MutableView target) {
  if (source.stride == source.columns && target.stride == source.columns) {
    std::copy_n(source.data, source.rows * source.columns, target.data);
    return;
  }
  for (Size i = 0; i < source.rows; ++i) std::ranges::copy(source.row(i), target.row(i).begin());
}

void add(double factor, View source, MutableView target) {
  if (source.stride == source.columns && target.stride == source.columns) {
    for (Size k = 0; k < source.rows * source.columns; ++k) target.data[k] += factor * source.data[k];
    return;
  }
  for (Size i = 0; i < source.rows; ++i) {
    for (Size j = 0; j < source.columns; ++j) target(i, j) += factor * source(i, j);
  }
}

void scale(MutableView a, double factor) {
  for (Size i = 0; i < a.rows; ++i) {
    for (double& entry : a.row(i)) entry *= factor;
  }
}

void scale_rows(MutableView a, std::span<const double> factors) {
  for (Size i = 0; i < a.rows; ++i) scale(a.row_range(i, 1), factors[i]);
}

void scale_columns(MutableView a, std::span<const double> factors) {
  for (Size i = 0; i < a.rows; ++i) {
    for (Size j = 0; j < a.columns; ++j) a(i, j) *= factors[j];
  }
}

Matrix row_matrix(std::span<const double> values) {
  return Matrix(View{values.data(), 1, std::ssize(values), std::ssize(values)});
}

Matrix transposed(View a) {
  constexpr Size tile = 16;
  Matrix result = Matrix::uninitialised(a.columns, a.rows);
  for (Size first = 0; first < a.rows; first += tile) {
    const Size last = std::min(first + tile, a.rows);
    for (Size j = 0; j < a.columns; ++j) {
      for (Size i = first; i < last; ++i) result(j, i) = a(i, j);
    }
  }
  return result;
}

Matrix side_by_side(View left, View right) {
  Matrix result = Matrix::uninitialised(left.rows, left.columns + right.columns);
  copy(left, result.view().column_range(0, left.columns));
  copy(right, result.view().column_range(left.columns, right.columns));
  return result;
}

Vector diagonal(View a) {
  Vector result(std::min(a.rows, a.columns));
  for (Size i = 0; i < std::ssize(result); ++i) result[i] = a(i, i);
  return result;
}

Matrix stacked(std::span<const Matrix> parts) {
  Size rows = 0;
  for (const Matrix& part : parts) rows += part.rows();
  Matrix result = Matrix::uninitialised(rows, parts.front().columns());
  double* next = result.data();
  for (const Matrix& part : parts) next = std::ranges::copy(part.values(), next).out;
  return result;
}

Vector column_norms(View a) {
  Vector norms = squared_row_norms(transposed(a));
  for (double& norm : norms) norm = std::sqrt(norm);
  return norms;
}

Matrix stacked(View top, View bottom) {
  Matrix both = Matrix::uninitialised(top.rows + bottom.rows, top.columns);
  copy(top, both.view().row_range(0, top.rows));
  copy(bottom, both.view().row_range(top.rows, bottom.rows));
  return both;
}

double trace(View a) {
  double sum = 0;
  for (const double entry : diagonal(a)) sum += entry;
  return sum;
}

double dot(std::span<const double> x, std::span<const double> y) {
  // Independent partial sums let the compiler vectorise without reordering anything.
  constexpr std::size_t lanes = 8;
  std::array<double, lanes> partial{};
  std::size_t i = 0;
  for (; i + lanes <= x.size(); i += lanes) {
    for (std::size_t lane = 0; lane < lanes; ++lane) partial[lane] += x[i + lane] * y[i + lane];
  }
  double sum = 0;
  for (; i < x.size(); ++i) sum += x[i] * y[i];
  for (const double part : partial) sum += part;
  return sum;
}

double squared_norm(View a) {
  if (a.stride == a.columns) a = a.reshaped(1, a.rows * a.columns);
  double sum = 0;
  for (Size i = 0; i < a.rows; ++i) sum += dot(a.row(i), a.row(i));
  return sum;
}

double largest_magnitude(View a) {
  double largest = 0;
  for (Size i = 0; i < a.rows; ++i) {
    for (const double entry : a.row(i)) largest = std::max(largest, std::abs(entry));
  }
  return largest;
}

Vector squared_row_norms(View a) {
  Vector result(a.rows);
  for (Size i = 0; i < a.rows; ++i) result[i] = dot(a.row(i), a.row(i));
  return result;
}

}  // namespace htwave
