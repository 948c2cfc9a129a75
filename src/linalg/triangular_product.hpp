#pragma once

#include "linalg/matrix.hpp"

namespace htwave {

/// c = alpha a b + beta c, with less work for an upper trapezoidal a.
/// @pre row i of a starts with i + `zeros` zeros, if that is positive
void multiply_trapezoid(View a, Size zeros, View b, MutableView c, double alpha = 1, double beta = 0);

/// The largest `zeros` that suits a.
[[nodiscard]] Size leading_zeros(View a);

}  // namespace htwave
