#pragma once

#include "htwave/problem/problem.hpp"

namespace htwave {

/// Moves the summands of the interaction that are written as c / sqrt((x - a)^2 + (y - b)^2 + (z - c)^2), or with the
/// power -0.5, to the Coulomb terms.
void extract_coulomb_terms(Problem& problem);

}  // namespace htwave
