#pragma once

#include <span>

#include "engine/product_states.hpp"
#include "htwave/solver/assignment.hpp"

namespace htwave {

/// For each member of these families in turn, its leading products of the states from `source`: the heaviest that
/// is found, and up to 7 more with a weight of at least 0.02. The members need not be normalised. Collective.
/// Cost: a few passes over each family, and the low eigenfunctions of each distinct line.
[[nodiscard]] std::vector<LeadingProducts> assignments_of(const Operator& op, const LevelSource& source,
                                                          std::span<const CellTensor> families);
/// Those of the lowest states of an operator in one coordinate, which are its line states.
[[nodiscard]] std::vector<LeadingProducts> assignments_on_a_line(int count);

}  // namespace htwave
