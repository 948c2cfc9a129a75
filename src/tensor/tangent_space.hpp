#pragma once

#include "linalg/factorisations.hpp"
#include "tensor/energy.hpp"

namespace htwave {

/// The changes of a tensor that keep its ranks, to first order: sums of one change for each node. A node's change
/// has coordinates in the orthonormal bases of its children and of its singular vectors outside the node.
/// All members are collective. Cost: O(d r^4).
class TangentSpace {
 public:
  /// A matrix in the shape of each node, on its owner.
  using Change = std::vector<Matrix>;

  /// `floor` is a lower bound of the sum of the weights. Indices outside the supports of `point` are ignored.
  TangentSpace(Hsvd point, const EnergyWeights& weights, double floor);

  [[nodiscard]] const HTensor& point() const { return point_.tensor; }
  /// The inner products of x with each node's coordinates.
  [[nodiscard]] Change moments(const BlockTensor& x) const;
  /// The inner product of a tensor with these moments and a change.
  [[nodiscard]] double pair(const Change& moments, const Change& change) const;
  /// Adds to `change` a multiple of the l2 projection of a tensor with these moments.
  void add_projection(double factor, Change moments, Change& change) const;
  /// About the change whose inner products in |.|_S are these moments. Each node solves for itself exactly, and
  /// leaves to its parent what they share.
  [[nodiscard]] Change solve_energy(const Change& moments) const;

  /// A tensor of twice the point's ranks, most of whose blocks are the point's. It refers to the space.
  struct Combination {
    std::shared_ptr<const HTensor> changes;  ///< the other blocks
    BlockTensor tensor;
  };
  /// point_factor times the point plus `factor` times the change.
  [[nodiscard]] Combination combine(double point_factor, double factor, const Change& change) const;
  /// The projection of x to the point's ranks, orthogonalised. Each node's basis spans x times the point's singular
  /// vectors outside the node, so this is nearly the best such tensor if x is near the point.
  [[nodiscard]] HTensor retract(const BlockTensor& x) const;

 private:
  struct Node {
    Vector inverse_sigma;
    Vector row_energies;
    std::array<Matrix, 2> child_vectors;  // that diagonalise the children's energies
    Eigenpairs inner;
    Eigenpairs outer;
  };
  /// Inner products of the bases of a tensor with those of the point.
  struct Overlaps {
    std::array<Matrix, 2> children;
    Matrix outside;  // with the node's singular vectors
  };
  [[nodiscard]] std::vector<Overlaps> overlaps(const BlockTensor& x, const SweepOptions& options) const;
  /// Divides by the sums of the energies of rows and columns, in the eigenvectors of the outer energy.
  [[nodiscard]] Matrix divided(const Matrix& moments, const Vector& rows, const Eigenpairs& outer) const;

  Hsvd point_;
  const Tree* tree_;
  double floor_;
  std::vector<Node> nodes_;
};

}  // namespace htwave
