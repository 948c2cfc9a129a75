#pragma once

#include "operator/operator.hpp"
#include "space/cell_tensor.hpp"

namespace htwave {

/// The `count` states of a node between its two bases, from those of its children and the entries of its core.
[[nodiscard]] Message joined_elements(std::span<const TreeOperator::Entry> entries, Size count, const TensorNode& left,
                                      const TensorNode& right, const Message& first, const Message& second);

/// The fitted operator between the members of different families. All members are collective.
class MatrixElements {
 public:
  /// The arguments must outlive this object. It holds each leaf of each family once for each state of that leaf.
  MatrixElements(const Operator& op, std::vector<const CellTensor*> families);

  /// For each state of the root, a matrix with a row for each member of family `left` and a column for each of `right`.
  /// Cost: the states times n r^3 at each node of a linear tree, whose leaves have the rank n.
  [[nodiscard]] std::vector<Matrix> between(Size left, Size right) const;

 private:
  /// On a grid that all families share. The images of the states stand side by side; fluxes that are zero are empty.
  struct Leaf {
    Matrix values;
    Matrix slopes;
    Matrix plain_images;
    Matrix flux_images;
  };
  [[nodiscard]] Message at_leaf(int node, Size left, Size right) const;

  const Operator& op_;
  std::vector<const CellTensor*> families_;
  std::vector<std::vector<Leaf>> leaves_;  // by node and family
};

/// The root's states between the members of one family. Collective.
[[nodiscard]] inline std::vector<Matrix> matrix_elements(const Operator& op, const CellTensor& family) {
  return MatrixElements(op, {&family}).between(0, 0);
}

}  // namespace htwave
