// A parameter's distribution as a measure on its interval. See docs/uncertainty-bounds.md.
#pragma once

#include <span>

#include "htwave/problem/distribution.hpp"
#include "space/cellwise.hpp"

namespace htwave {

/// Bounds the relative error of a fit of the density's root or of its inverse at any point, with room for rounding.
inline constexpr double root_error = 1e-12;
/// A cell with a lower probability gets this one.
inline constexpr long double least_cell_probability = 1e-30L;

/// The root s of the density to the `power` 1 or -1, with the interval as the unit of length. It is positive and has
/// the L2 norm 1, so the mean of f g is the L2 product of s f and s g. It is 1 for a uniform distribution. On the last
/// cell before a zero or a pole, it is an exponential that gives the cell its probability. Made once, and kept.
/// @pre the distribution is valid
[[nodiscard]] const Cellwise& density_root(const Distribution& distribution, int power = 1);

/// That times each function, exactly.
[[nodiscard]] Cellwise times_root(const Cellwise& f, const Distribution& distribution, int power = 1);

/// The relative error of the product of these distributions' roots.
[[nodiscard]] double roots_error(std::span<const Distribution> distributions);

}  // namespace htwave
