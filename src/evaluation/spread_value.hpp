#pragma once

#include <span>

#include "htwave/problem/problem.hpp"
#include "tensor/tree.hpp"

namespace htwave {

/// The value at a point of a function on `tree`, whose nodes are read by their owners and stay there. Refuses a point
/// outside the box. Collective.
[[nodiscard]] Scaled spread_value(const Tree& tree, const StoredFunction& function, std::span<const double> point);

}  // namespace htwave
