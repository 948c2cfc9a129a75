// A parameter's distribution as a measure on its interval. See docs/uncertainty-bounds.md.
#pragma once

#include "htwave/problem/distribution.hpp"
#include "space/cellwise.hpp"

namespace htwave {

/// Of the square of density_root(), relative to the density, on all cells on which it is not constant.
inline constexpr double density_error = 1e-13;

/// The root s of the density, with the interval as the unit of length: positive, and with the L2 norm 1. So the mean of
/// f g is the L2 product of s f and s g. It is 1 for a uniform distribution. On the last cell before a zero or a pole
/// it is a constant that gives the cell its probability. Made once, and kept. @pre the distribution is valid
[[nodiscard]] const Cellwise& density_root(const Distribution& distribution);

/// s times each function, exactly.
[[nodiscard]] Cellwise times_root(const Cellwise& f, const Distribution& distribution);

}  // namespace htwave
