#pragma once

#include <array>
#include <vector>

#include "tensor/htensor.hpp"

namespace htwave {

/// A multiple of a transfer tensor, placed within a larger one.
struct Block {
  std::array<Size, 3> offset{};  ///< in the ranks of the first child, the second child and the node
  double coefficient = 1;
  const TensorNode* core = nullptr;
};

struct BlockNode {
  TensorNode leaf;            ///< for a leaf
  std::vector<Block> blocks;  ///< for an inner node; two ranges of one index are equal or disjoint
  std::array<Size, 3> ranks{};
};

/// A hierarchical Tucker tensor with block-sparse transfer tensors: a sum, or an operator applied to a tensor.
/// It refers to the transfer tensors that it is made of, which must outlive it.
struct BlockTensor {
  explicit BlockTensor(const Tree& on) : tree(&on), nodes(on.size()) {}
  /// `factor` times v. Collective.
  explicit BlockTensor(const HTensor& v, double factor = 1);
  BlockTensor(HTensor&&, double = 1) = delete;

  BlockNode& operator[](int node) { return nodes[node]; }
  const BlockNode& operator[](int node) const { return nodes[node]; }

  const Tree* tree;
  std::vector<BlockNode> nodes;
};

/// Exact; the ranks add. Collective, like the next two.
[[nodiscard]] BlockTensor operator+(BlockTensor a, const BlockTensor& b);
/// The same tensor with its transfer tensors in full.
[[nodiscard]] HTensor written_out(const BlockTensor& x);
/// Sweep options that let process groups share the large nodes of x.
[[nodiscard]] SweepOptions with_teams(const BlockTensor& x, int items = 1);
/// The Euclidean inner product. Cost: O(d r^4).
[[nodiscard]] double inner_product(const BlockTensor& x, const HTensor& v);

}  // namespace htwave
