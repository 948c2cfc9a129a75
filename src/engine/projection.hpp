#pragma once

#include "tensor/node_action.hpp"

namespace htwave {

/// The problem in an orthonormal basis of the coordinates on one side of an edge of the tree.
struct Projection {
  StateMatrices states{};
  Matrix reference{};  ///< the sum of these coordinates' lines
  Matrix load{};       ///< a column for each of the load's functions on this side
  Vector sizes{};      ///< about the norms of the states on the leading functions

  /// A message has matrices of its own, and then a projection.
  void append_to(Message& message) &&;
  /// Leaves the first `own` matrices in the message.
  [[nodiscard]] static Projection take_from(Message& message, Size own);
  /// Changes to the combinations of the basis that these orthonormal rows give.
  void rotate(View rows);
};

/// The sum of two matrices that act on the two indices of the rows of `basis`, between its columns.
[[nodiscard]] Matrix projected_sum(View first, View second, View basis);

/// The sizes of the states of the index roles[2] of a core, as if its terms were orthogonal.
[[nodiscard]] Vector combined_sizes(const std::vector<TreeOperator::Entry>& core, std::array<int, 3> roles,
                                    const Vector& first, const Vector& second, Size count);

/// The mean of each state in the density matrix factor' factor.
[[nodiscard]] Vector means(std::span<const Matrix> states, View factor);

/// The *mean field*: the eigenpairs of the states' sum, each weighted by the mean of its partner across the edge. The
/// values are taken from their mean in the density matrix factor' factor.
[[nodiscard]] Eigenpairs mean_field(std::span<const Matrix> states, const Vector& partner_means, View factor);

}  // namespace htwave
