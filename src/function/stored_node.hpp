// Nodes in the layout of result files, where leaves have classical Legendre coefficients between breaks in the box's
// coordinates.
#pragma once

#include "htwave/problem/problem.hpp"
#include "space/cellwise.hpp"
#include "tensor/htensor.hpp"

namespace htwave {

/// @pre the breaks are doubles
[[nodiscard]] StoredNode store_leaf(const Cellwise& f);
[[nodiscard]] Cellwise stored_leaf(const StoredNode& leaf);
[[nodiscard]] StoredNode store_transfer(const TensorNode& node);
[[nodiscard]] TensorNode stored_transfer(const StoredNode& node);

}  // namespace htwave
