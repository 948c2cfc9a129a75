// The functions of one node of a stored function, at many points. Values have a row for each point.
#pragma once

#include <span>

#include "htwave/problem/problem.hpp"
#include "linalg/matrix.hpp"

namespace htwave {

/// The node's `legendre` or `transfer` array, with a column for each of its functions.
[[nodiscard]] View array_of(const StoredNode& node);

/// Scales the numbers by a power of two, so that the largest is about 1, and returns the exponent taken out.
int normalise(std::span<double> numbers);

/// The functions of a leaf, or their derivatives, at each entry of the column `x`. @pre x lies within the breaks
[[nodiscard]] Matrix leaf_functions(const Vector& breaks, View legendre, View x, bool derivatives = false);
/// Their integrals, as one row.
[[nodiscard]] Matrix leaf_integrals(const Vector& breaks, View legendre);
/// The functions of an inner node, from those of its children.
[[nodiscard]] Matrix inner_functions(View first, View second, View transfer);

/// Sums a transfer array over its first index, weighted by each row of `first`. Each result is a row.
[[nodiscard]] Matrix contract_first(View first, View transfer);
/// Sums a transfer array over its second index, weighted by the one row of `second`.
[[nodiscard]] Matrix contract_second(View second, View transfer);

/// Reads each row of `blocks` as a matrix, and multiplies it from the left by the same row of `vectors`.
[[nodiscard]] Matrix left_products(View vectors, View blocks);
/// The same from the right.
[[nodiscard]] Matrix right_products(View blocks, View vectors);

}  // namespace htwave
