#pragma once

#include "engine/local_problem.hpp"

namespace htwave {

/// An orthonormal basis for a leaf's array whose span falls apart at the jumps of the coefficients: it has the hats on
/// the jumps, and functions that live between two of them. On each of these intervals it holds the array, weighted
/// by the coefficients, to the relative `accuracy` in energy. So an error never spills into a region of large
/// coefficients.
[[nodiscard]] Matrix piecewise_basis(const Site& site, View array, double accuracy);

}  // namespace htwave
