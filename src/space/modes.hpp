#pragma once

#include "space/elements.hpp"

namespace htwave {

/// Functions that are orthonormal in L2 and orthogonal in a form.
struct Modes {
  Vector energies;  ///< increasing; rounding makes none of them too small
  Matrix unknowns;  ///< a column for each
};

/// The Ritz pairs of the form in a subspace, whose coordinates for `solver` are the orthonormal columns of `subspace`.
/// The solver is the one for `shift`. Energies up to 1e24 times the lowest shifted one keep their leading digits.
/// Cost: O(dimension columns^2).
[[nodiscard]] Modes ritz_pairs(const Elements& elements, const ElementSolver& solver, double shift, View subspace);

/// Upper bounds of the squares of computed singular values, which decrease, that hold with their computed vectors.
[[nodiscard]] Vector padded_squares(const Vector& singular_values);

}  // namespace htwave
