#pragma once

#include "htwave/problem/problem.hpp"

namespace htwave {

/// Moves the summands of the interaction that are written as c / sqrt((x - a)^2 + (y - b)^2 + (z - c)^2), or with the
/// power -0.5, to the Coulomb terms.
void extract_coulomb_terms(Problem& problem);

/// Refuses Coulomb terms that are malformed, or whose coordinates do not have zero Dirichlet faces.
/// @pre the problem has a side for each coordinate
void check_coulomb_terms(const Problem& problem);

}  // namespace htwave
