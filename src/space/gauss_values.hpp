// Piecewise polynomials by their values at Gauss points, where they can be multiplied.
#pragma once

#include "space/cellwise.hpp"

namespace htwave {

/// A row for each of so many points on each cell.
[[nodiscard]] Matrix gauss_values(const Cellwise& f, Size points);
/// Adds the projections of the functions with these values, by the same rule.
void add_gauss_values(View values, Cellwise& target);
/// For each such row, its weight in an integral over the side.
[[nodiscard]] Vector gauss_weights(const Grid& grid, Size points);

}  // namespace htwave
