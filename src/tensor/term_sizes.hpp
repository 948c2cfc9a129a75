// How large the summands of an operator applied to a tensor are, which is what rounding is relative to.
#pragma once

#include "tensor/energy.hpp"
#include "tensor/tree_operator.hpp"

namespace htwave {

/// Written out, an operator is a sum of products of its leaves' states. This bounds the sum of the l2 norms that these
/// products make of v, and for a family of each member. It is raised by the factor by which v's own summands at a
/// node exceed v.
/// `images(node)` has a leaf's states applied to its frame, side by side; `profile` is that of v. Collective.
/// Cost: that of projecting the operator on v. @pre the root is no leaf
[[nodiscard]] double summed_term_norms(const TreeOperator& op, const HTensor& v, const EnergyProfile& profile,
                                       const std::function<View(int node)>& images);

}  // namespace htwave
