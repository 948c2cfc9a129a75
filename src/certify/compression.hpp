#pragma once

#include "operator/leaf_operator.hpp"
#include "space/line.hpp"

namespace htwave {

/// Fewer functionals, of which the given ones are nearly combinations.
struct CompressedColumns {
  Functionals functionals;
  Matrix expansion;  ///< a column for each of the given ones
  double error = 0;  ///< the sum over the columns of the weight times the error
};

/// An operator of high rank gives a leaf far more columns than they have independent functions. Columns with a flux and
/// those without are compressed apart, and those with the weight 0 stay, in their order, ahead of the others.
/// An error is measured in L2, where a flux counts with its dual norm over `value_norm`.
[[nodiscard]] CompressedColumns compressed(const Line& line, const Functionals& columns, const Vector& weights,
                                           double value_norm, double tolerance);

struct CoarseStates {
  std::vector<LeafOperator> states;
  std::vector<Size> ranks;  ///< for each, how many of the frame's first functions it is applied to
  Grid grid;                ///< with the breaks of all their coefficients, and those of the frame
  double error = 0;         ///< as above
};

/// The factors of an interaction are fitted for energies, and so more finely than a residual needs. This projects those
/// without derivatives on a grid that suffices for their images of `frame`. It also leaves out images that are
/// negligible. `weights` has one for each image.
[[nodiscard]] CoarseStates coarsened_states(const std::vector<LeafOperator>& states, const Cellwise& frame,
                                            const Vector& weights, double tolerance);

}  // namespace htwave
