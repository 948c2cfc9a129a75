#pragma once

#include <algorithm>

#include "space/line.hpp"
#include "space/modes.hpp"

namespace htwave {

/// Of elements for eigenfunctions, which are smooth and wanted to many digits.
inline constexpr Size eigen_degree = 10;
/// All eigenfunctions of a grid cost the cube of its cells. This many are allowed for so many levels.
[[nodiscard]] constexpr Size eigen_cell_limit(Size levels) { return std::max<Size>(128, 2 * levels / 3); }

/// All Ritz pairs of a line on a grid.
struct Eigenfunctions {
  /// `shift` makes the line definite.
  Eigenfunctions(const Line& line, const Grid& grid, double shift);

  /// For each cell, about the energy of what the elements miss of functions with these coefficients in the modes.
  [[nodiscard]] Vector missed_energies(View coefficients) const;

  Elements elements;
  Modes modes;
};

/// On a refinement of `grid` that leaves the lowest `count` eigenvalues errors of about `accuracy` times their
/// spacing or size, whichever is larger. No well of the potential is too narrow for it to see.
[[nodiscard]] Eigenfunctions lowest_eigenfunctions(const Line& line, Grid grid, Size count, double accuracy,
                                                   double shift);

}  // namespace htwave
