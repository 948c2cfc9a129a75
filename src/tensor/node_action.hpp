#pragma once

#include <deque>

#include "tensor/tree_operator.hpp"

namespace htwave {

/// For each state of a tree operator on one side of an edge, its matrix in a basis there. An empty matrix is the
/// identity.
using StateMatrices = std::vector<Matrix>;

/// A transfer tensor of a tree operator, with the states of two of its indices given as matrices. For each state of
/// the third, it maps arrays [first][second][column] to others, its *images*. It refers to the matrices.
///
/// The members of a team each find the images for a slice of the second index.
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
  NodeAction(NodeAction&&) = default;

  [[nodiscard]] Size states() const { return std::ssize(parts_); }
  /// Calls `visit` with each state's image of x, unless it is zero.
  void each_image(View x, const std::function<void(Size state, const Matrix& image)>& visit) const;
  /// The sum of the images from `first_state` on, each times the transpose of its matrix in `outside`.
  [[nodiscard]] Matrix apply(View x, std::span<const Matrix> outside, const Team& team = {},
                             Size first_state = 0) const;
  /// The image for one state alone.
  [[nodiscard]] Matrix image(View x, Size state, const Team& team = {}) const;
  /// The states between the columns of `basis`. The matrix of the state `identity` is left empty.
  [[nodiscard]] StateMatrices matrices(View basis, Size identity, const Team& team = {}) const;
  /// A state's map on arrays of so many rows, as a matrix.
  [[nodiscard]] Matrix written_out(Size state, Size rows) const;
  /// A column for each state, with the diagonal of its map on arrays of so many rows.
  [[nodiscard]] Matrix diagonals(Size rows) const;
  /// About the flops of finding all images of an array.
  [[nodiscard]] double work(Size rows, Size columns) const;

  /// What the members of a team run.
  [[nodiscard]] static Matrix part(std::span<const View> arguments, int part, int parts);

 private:
  /// A combination of the first index's matrices, times one of the second's.
  struct Part {
    int second = 0;
    double factor = 1;
    View first{};
  };
  struct Range {
    Size first = 0;
    Size count = 0;
  };
  /// The states to find the images for, and what becomes of them: each is multiplied by its matrix in `outside`, or
  /// else projected on the array itself.
  struct Job {
    Range states;
    std::vector<View> outside{};
  };

  NodeAction() = default;
  NodeAction(const TreeOperator& op, int node, std::array<int, 3> roles, std::span<const Matrix> first,
             std::span<const Matrix> second, Size second_rank);
  void each_image(View x, Range states, Range slice, const std::function<void(Size, const Matrix&)>& visit) const;
  [[nodiscard]] Matrix rows_of(View x, Range slice) const;
  [[nodiscard]] Matrix run(const Job& job, View x, Range slice) const;
  [[nodiscard]] Matrix run(const Job& job, View x, const Team& team) const;

  std::vector<std::vector<Part>> parts_;  // by state
  std::deque<Matrix> sums_;               // of the first index's matrices, which parts refer to
  std::vector<View> second_{View{}};
  Size second_rank_ = 1;
};

}  // namespace htwave
