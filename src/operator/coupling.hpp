#pragma once

#include <vector>

#include "htwave/problem/problem.hpp"
#include "tensor/block_tensor.hpp"

namespace htwave {

/// The hierarchical Tucker form of sum_i T2_i + sum_{i != j} r_ij T4_i T3_j, for a correlation matrix r.
///
/// The operator's basis at a node is the identity, the whole operator within the node, and combinations of the T3
/// (and the T4) of its coordinates: as many as the rank of r's block between the node and the other coordinates.
class Coupling {
 public:
  /// With `skew`, T4 = -T3 in every coupled coordinate, which halves that rank. Collective.
  /// @pre `diffusion` is that of a ValidProblem
  Coupling(const Tree& tree, const std::vector<MatrixEntry>& diffusion, bool skew);

  [[nodiscard]] bool is_skew() const { return skew_; }
  [[nodiscard]] bool is_diagonal() const { return diagonal_; }
  /// The sum of |r_ij| over j != i.
  [[nodiscard]] double strength(int coordinate) const { return strength_[coordinate]; }
  /// How many of T2, T3, T4 a coordinate needs, in this order.
  [[nodiscard]] int factor_count(int coordinate) const { return strength_[coordinate] == 0 ? 1 : (skew_ ? 2 : 3); }

  /// The operator applied to v. `images(node)` gives a leaf's mode frame and those factors applied to it, on one
  /// support. The result refers to v. Collective.
  [[nodiscard]] BlockTensor apply(const HTensor& v,
                                  const std::function<std::vector<TensorNode>(int node)>& images) const;

 private:
  struct Entry {
    std::array<Size, 3> state;  // of the first child, the second child and the node
    double value;
  };

  void build(const std::vector<MatrixEntry>& diffusion);

  const Tree* tree_;
  bool skew_;
  bool diagonal_ = true;
  Vector strength_;
  std::vector<Size> states_;
  std::vector<std::vector<Entry>> cores_;  ///< of the nodes that this process owns
};

}  // namespace htwave
