// A linear tree as two chains that meet in its middle. They have the same edges, so a function has the same ranks on
// both, but a sweep works on the two chains at once. Files and users only see the linear tree.
// All functions are collective, and take trees of one dimension and communicator.
#pragma once

#include "htwave/problem/problem.hpp"
#include "space/cell_tensor.hpp"

namespace htwave {

/// The node of `target` that stands for a node of `source`, and has the same owner. The roots stand for each other, but
/// not with that. Does not communicate.
[[nodiscard]] int counterpart(const Tree& source, int node, const Tree& target);

[[nodiscard]] CellTensor on_linear_tree(const CellTensor& v, const Tree& linear);
/// Throws a file error if the shapes of v do not fit together.
[[nodiscard]] CellTensor on_two_chains(const CellTensor& v, const Tree& chains);
/// The result refers to the trees. A function on another tree than `linear` is returned as it is.
[[nodiscard]] StoredFunction on_two_chains(const StoredFunction& function, const Tree& linear, const Tree& chains);

/// On two chains, the same function as it comes back from the linear tree, bit for bit. On other trees, v.
[[nodiscard]] HTensor as_restored(HTensor v);

}  // namespace htwave
