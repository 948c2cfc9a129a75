#pragma once

#include <cstddef>
#include <span>
#include <vector>

#include "core/limits.hpp"

namespace htwave {

using Size = std::ptrdiff_t;
using Vector = std::vector<double>;

/// A row-major block of numbers that belong to someone else.
template <class T>
struct Strided {
  T* data = nullptr;
  Size rows = 0;
  Size columns = 0;
  Size stride = 0;

  [[nodiscard]] T& operator()(Size i, Size j) const { return data[i * stride + j]; }
  [[nodiscard]] std::span<T> row(Size i) const { return {data + i * stride, static_cast<std::size_t>(columns)}; }
  [[nodiscard]] Strided block(Size i, Size j, Size height, Size width) const {
    return {data + i * stride + j, height, width, stride};
  }
  [[nodiscard]] Strided row_range(Size first, Size count) const { return block(first, 0, count, columns); }
  [[nodiscard]] Strided column_range(Size first, Size count) const { return block(0, first, rows, count); }
  /// The same numbers in another shape. @pre the rows are contiguous
  [[nodiscard]] Strided reshaped(Size height, Size width) const { return {data, height, width, width}; }
  operator Strided<const T>() const { return {data, rows, columns, stride}; }
};
using View = Strided<const double>;
using MutableView = Strided<double>;

/// A dense row-major matrix.
class Matrix {
 public:
  Matrix() = default;
  /// All entries are zero.
  Matrix(Size rows, Size columns);
  explicit Matrix(View source);
  static Matrix uninitialised(Size rows, Size columns);
  static Matrix identity(Size size);
  static Matrix scalar(double value);

  [[nodiscard]] Size rows() const { return rows_; }
  [[nodiscard]] Size columns() const { return columns_; }
  [[nodiscard]] Size size() const { return rows_ * columns_; }
  [[nodiscard]] double* data() { return values_.data(); }
  [[nodiscard]] const double* data() const { return values_.data(); }
  [[nodiscard]] std::span<double> values() { return values_; }
  [[nodiscard]] std::span<const double> values() const { return values_; }
  double& operator()(Size i, Size j) { return values_[i * columns_ + j]; }
  double operator()(Size i, Size j) const { return values_[i * columns_ + j]; }
  [[nodiscard]] std::span<double> row(Size i) { return view().row(i); }
  [[nodiscard]] std::span<const double> row(Size i) const { return view().row(i); }
  [[nodiscard]] MutableView view() { return {data(), rows_, columns_, columns_}; }
  [[nodiscard]] View view() const { return {data(), rows_, columns_, columns_}; }
  operator View() const { return view(); }
  /// Reads the same numbers in another shape.
  void reshape(Size rows, Size columns);

 private:
  Size rows_ = 0;
  Size columns_ = 0;
  std::vector<double, CountedAllocator<double>> values_;
};

void copy(View source, MutableView target);
/// target += factor * source
void add(double factor, View source, MutableView target);
void scale(MutableView a, double factor);
void scale_rows(MutableView a, std::span<const double> factors);
void scale_columns(MutableView a, std::span<const double> factors);
[[nodiscard]] Matrix row_matrix(std::span<const double> values);
[[nodiscard]] Matrix transposed(View a);
[[nodiscard]] Matrix side_by_side(View left, View right);
[[nodiscard]] Vector diagonal(View a);
[[nodiscard]] double trace(View a);
[[nodiscard]] Matrix stacked(View top, View bottom);
/// @pre there is at least one part
[[nodiscard]] Matrix stacked(std::span<const Matrix> parts);
[[nodiscard]] Vector column_norms(View a);
[[nodiscard]] double dot(std::span<const double> x, std::span<const double> y);
/// The sum of all squared entries.
[[nodiscard]] double squared_norm(View a);
[[nodiscard]] double largest_magnitude(View a);
[[nodiscard]] Vector squared_row_norms(View a);

[[nodiscard]] constexpr double square(double x) { return x * x; }

}  // namespace htwave
