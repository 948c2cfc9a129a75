// Several matrices as one array, for a message: their number, and then the shape and the entries of each.
#pragma once

#include <span>
#include <vector>

#include "linalg/matrix.hpp"

namespace htwave {

template <class Matrices>
[[nodiscard]] Size packed_length(const Matrices& matrices) {
  Size length = 1;
  for (const View a : matrices) length += 2 + a.rows * a.columns;
  return length;
}

/// @pre `next` has room for packed_length(matrices) numbers
template <class Matrices>
void pack_into(const Matrices& matrices, double* next) {
  *next++ = static_cast<double>(matrices.size());
  for (const View a : matrices) {
    *next++ = static_cast<double>(a.rows);
    *next++ = static_cast<double>(a.columns);
    copy(a, {next, a.rows, a.columns, a.columns});
    next += a.rows * a.columns;
  }
}

template <class Matrices>
[[nodiscard]] Vector packed_numbers(const Matrices& matrices) {
  Vector numbers(packed_length(matrices));
  pack_into(matrices, numbers.data());
  return numbers;
}

/// The views refer to `numbers`.
[[nodiscard]] inline std::vector<View> unpacked_views(std::span<const double> numbers) {
  std::vector<View> views(static_cast<std::size_t>(numbers[0]));
  const double* next = numbers.data() + 1;
  for (View& a : views) {
    a = {next + 2, static_cast<Size>(next[0]), static_cast<Size>(next[1]), static_cast<Size>(next[1])};
    next += 2 + a.rows * a.columns;
  }
  return views;
}

}  // namespace htwave
