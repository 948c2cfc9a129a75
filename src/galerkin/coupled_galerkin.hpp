// Steps towards the solution of a Galerkin problem whose operator is not its reference. Residuals are measured in the
// dual of the reference's energy, and `goal` is the one to be reached. All functions are collective.
#pragma once

#include "galerkin/galerkin_space.hpp"

namespace htwave {

/// One preconditioned gradient step, which adds to the ranks about what the way from `residual` to `goal` needs.
[[nodiscard]] HTensor raise_ranks(const GalerkinSpace& space, const BlockTensor& negated_load, const HTensor& v,
                                  double residual, double goal, Arithmetic arithmetic);

/// Where conjugate gradients stand.
struct Descent {
  HTensor iterate;
  HTensor direction;
  double squared_gradient = 0;  ///< zero before the first step
};

/// One step among the tensors whose ranks are at most the iterate's largest; or nothing, if the part of the residual
/// that these can remove is well below the goal. Only a certificate can tell how large the other part is.
[[nodiscard]] std::optional<Descent> descend(const GalerkinSpace& space, const BlockTensor& negated_load,
                                             const Descent& last, double goal);

}  // namespace htwave
