// Whether the data notice that tails are cut off a distribution, or that its last cell at a zero or a pole is reshaped.
// The effect is estimated from samples. Nothing here communicates.
#pragma once

#include "htwave/problem/problem.hpp"

namespace htwave {

/// Refuses terms in which the mean square of a factor would change by more than a share of 1e-9.
/// @pre the problem and the terms are valid
void check_cuts(std::span<const Term> terms, const Problem& problem, const char* option);

/// The same for all data and coefficients, and for the inverse of a conductivity or a capacity that is one term.
void check_cuts(const Problem& problem);

}  // namespace htwave
