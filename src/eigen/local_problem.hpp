// The operator on the arrays of one node, with all other nodes fixed, and the small solves with it.
#pragma once

#include <cstdint>

#include "linalg/factorisations.hpp"
#include "tensor/node_action.hpp"

namespace htwave {

/// The sum of the matrices times their weights.
[[nodiscard]] Matrix combination(std::span<const Matrix> states, const Vector& weights, Size size);

/// Orthonormal columns that span the part of the candidates which is orthogonal to the orthonormal `basis`, as far as
/// its singular values exceed `least`; at most `limit` of them.
[[nodiscard]] Matrix new_directions(View basis, Matrix candidates, double least, Size limit);

/// Divides by the energies of a model in which each index feels only the mean of the others.
struct MeanField {
  Vector rows;           ///< energies above that of the present function
  Matrix row_vectors{};  ///< the rows that have them; empty for the unit vectors
  double gap = 0;        ///< that is added to each magnitude

  /// Column j has the energy columns[j].
  [[nodiscard]] Matrix divided(View x, const Vector& columns) const;
};

/// About the change, orthogonal to the orthonormal `basis`, that makes `point` stationary for the form whose parts
/// outside the node are `outside`. Its span is what counts: it includes any direction of negative curvature found.
/// `columns` holds the mean field of the columns. No step is taken once the gain in the form is below `negligible`.
[[nodiscard]] Matrix correction(const NodeAction& action, std::span<const Matrix> outside, const MeanField& field,
                                const Eigenpairs& columns, View basis, View point, double negligible);

/// Random combinations of the open states' images of `point`, each times its weight, that favour the large ones.
[[nodiscard]] Matrix sampled_images(const NodeAction& action, const Vector& weights, View basis, View point,
                                    Size samples, std::uint64_t seed);

struct RitzVectors {
  Vector values;
  Matrix vectors;          ///< as columns
  Matrix first_residuals;  ///< of the vectors that the iteration began with
};
/// The lowest eigenpairs of the complete state, by Davidson's method from the orthonormal `start`. It ends when the
/// squared residuals, each times its weight, add up to `negligible`.
[[nodiscard]] RitzVectors lowest_pairs(const NodeAction& action, const MeanField& field, View start,
                                       const Vector& weights, double negligible);

}  // namespace htwave
