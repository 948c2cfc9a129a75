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
/// Sweep options that let process groups factorise the large nodes of x.
[[nodiscard]] SweepOptions with_teams(const BlockTensor& x, int items = 1);
/// The Euclidean inner product. Cost: O(d r^4).
[[nodiscard]] double inner_product(const BlockTensor& x, const HTensor& v);

/// A block-sparse transfer tensor as a map from two of its indices to the third. It refers to the node.
class Contraction {
 public:
  /// From (first child, second child) to the node.
  static Contraction upwards(const BlockNode& node) { return {node, 2}; }
  /// From (the other child, the node) to `child`.
  static Contraction downwards(const BlockNode& node, int child) { return {node, child}; }

  /// (a x b) times the tensor, with a row for each pair of rows of a and b.
  [[nodiscard]] Matrix expand(View a, View b) const;
  /// expand(a, b)' expand(a, b), from the Gram matrices a' a and b' b.
  [[nodiscard]] Matrix gram(View a, View b) const;
  /// The triangular factor of expand(a, b). a and b must be upper triangular; their zeros save most of the work.
  [[nodiscard]] Matrix triangular_factor(View a, View b, const Team& team) const;

 private:
  struct Piece {
    std::array<Size, 3> offset;
    std::array<Size, 3> size;
    double coefficient;
    View core;
  };
  Contraction() = default;
  Contraction(const BlockNode& node, int target);
  [[nodiscard]] std::vector<Size> band_edges(int mode, Size rows) const;
  [[nodiscard]] Contraction reaching(Size first_row, Size second_row, std::vector<Size>& columns) const;

  Size rank_ = 0;
  std::vector<Piece> pieces_;
  std::map<const TensorNode*, Matrix> unfolded_;
};

}  // namespace htwave
