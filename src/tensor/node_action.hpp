#pragma once

#include <span>

#include "tensor/tree_operator.hpp"

namespace htwave {

/// For each state of a tree operator on one side of an edge, its matrix in a basis there. An empty matrix is the
/// identity.
using StateMatrices = std::vector<Matrix>;

/// A transfer tensor of a tree operator, with the states of two of its indices given as matrices. For each state of
/// the third, it maps arrays [first][second][column] to others. It refers to the matrices.
class NodeAction {
 public:
  /// From (first child, second child) to the node. The root gets its identity state too.
  static NodeAction upwards(const TreeOperator& op, int node, std::span<const Matrix> first,
                            std::span<const Matrix> second, Size second_rank);
  /// From (the other child, the node) to `child`.
  static NodeAction downwards(const TreeOperator& op, int node, int child, std::span<const Matrix> other,
                              std::span<const Matrix> outside, Size outside_rank);
  /// A leaf's states themselves.
  static NodeAction of_leaf(std::span<const Matrix> states);

  [[nodiscard]] Size states() const { return std::ssize(parts_); }
  /// Calls `visit` with each state's image of x, unless it is zero.
  void each_image(View x, const std::function<void(Size state, const Matrix& image)>& visit) const;
  /// The sum of the images, each with its matrix in `outside` applied to the columns.
  [[nodiscard]] Matrix apply(View x, std::span<const Matrix> outside) const;
  /// The states between the columns of `basis`. The matrix of the state `identity` is left empty.
  [[nodiscard]] StateMatrices matrices(View basis, Size identity) const;

 private:
  /// A combination of the first index's matrices, times one of the second's.
  struct Part {
    int second = 0;
    double factor = 1;
    const Matrix* given = nullptr;  // the first matrix, if it is no sum
    Matrix sum{};
  };
  NodeAction() = default;
  NodeAction(const TreeOperator& op, int node, std::array<int, 3> roles, std::span<const Matrix> first,
             std::span<const Matrix> second, Size second_rank);

  std::vector<std::vector<Part>> parts_;  // by state
  std::span<const Matrix> second_;
  Size second_rank_ = 1;
};

}  // namespace htwave
