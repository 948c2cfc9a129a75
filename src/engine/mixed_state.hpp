#pragma once

#include "space/families.hpp"

namespace htwave {

/// As combined(), for single functions of the norm 1 that mostly have small coefficients. Those with large ones show
/// where the sum lies, and it is projected there, so the others need no factorisation. Collective.
[[nodiscard]] CellTensor mixed_state(std::span<const FamilyPart> parts, double tolerance, int rank_limit);

}  // namespace htwave
