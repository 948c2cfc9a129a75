#pragma once

#include "htwave/problem/problem.hpp"
#include "tensor/tree.hpp"

namespace htwave {

/// Whether these are the children of the same linear tree, with the coordinates in another order.
[[nodiscard]] bool is_reordered_chain(const Tree& tree, const std::vector<std::array<int, 2>>& children);

struct ReorderedFunction {
  StoredFunction function;
  Scaled error{};  ///< in L2 on the unit cube
};

/// A function on a linear tree with another order of the coordinates, brought to that of `tree` to the relative
/// `accuracy`. Any other function is returned as it is. Nodes are read on their owners. Collective.
[[nodiscard]] ReorderedFunction in_order_of(const Tree& tree, const StoredFunction& function, double accuracy);

}  // namespace htwave
