// A small space that nearly holds the images of a leaf's frame under its factors. See "The residuals" in
// docs/eigenvalue-bounds.md.
#pragma once

#include "operator/leaf_factors.hpp"

namespace htwave {

struct FactorImages {
  Cellwise functions;
  /// For any space, the weighted distances of the images from it add up to at most `error` plus those of the functions.
  Vector weights;
  double error = 0;
};

/// The factors of an interaction are fitted for energies and on the whole box, so they are more and finer than the
/// residual of one function needs. `weights` has one for each state and function of `frame`; distances are in L2.
/// The grid and the terms of the result hold the images under the other states too; what they miss is in the error.
[[nodiscard]] FactorImages factor_images(const std::vector<LeafOperator>& states, const LeafFactors& factors,
                                         const Cellwise& frame, const Vector& weights, double tolerance);

struct CoarseFactors {
  std::vector<Size> states;  ///< the others are negligible
  Cellwise functions;        ///< their L2 projections on each cell
  Size terms = 0;            ///< that hold all images, as above
  double error = 0;          ///< the sum of the weighted errors of all images
};

/// The same grid, but with the factors themselves.
[[nodiscard]] CoarseFactors coarse_factors(const std::vector<LeafOperator>& states, const LeafFactors& factors,
                                           const Cellwise& frame, const Vector& weights, double tolerance);

}  // namespace htwave
