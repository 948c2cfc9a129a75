#pragma once

#include "operator/operator.hpp"
#include "space/cell_tensor.hpp"

namespace htwave {

/// What the fits of the coefficients and their rounding can change of each member's mass and energy. An entry between
/// two members changes by at most the root of the product of theirs.
struct MemberErrors {
  Vector mass;
  Vector energy;
};

/// Each error is integrated against the member's own square, so a low member does not pay for a high one, nor any for
/// the dual norm where the weight is small. Collective. @pre the operator is its reference, and has no springs
[[nodiscard]] MemberErrors weighted_errors(const Operator& op, const CellTensor& family);

}  // namespace htwave
