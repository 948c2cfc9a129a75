// Chooses Galerkin's grids. All functions are collective, and grids are by leaf, on its owner.
#pragma once

#include "galerkin/galerkin_space.hpp"

namespace htwave {

/// A leaf's side, with breaks where the coefficients or the load jump. Does not communicate.
[[nodiscard]] Grid jump_grid(const Operator& op, const Load& load, int node);

/// With breaks where the coefficients jump, and fine enough to see the load.
[[nodiscard]] std::vector<Grid> initial_grids(const Operator& op, const Load& load);

struct Refinement {
  std::vector<Grid> grids;
  double norm = 0;  ///< about the energy norm of the solution that they are for
};

/// Refines the grids of `space` until they hold the reference's solution for `source`, to a relative error in energy.
/// Each line does so for itself, against the other coordinates as `space` resolves them. So a second call may find
/// more. `load` is that of the source. The error is relative to `least_norm` if that is larger than the solution.
[[nodiscard]] Refinement refined_grids(const Operator& op, const GalerkinSpace& space, const Residual& source,
                                       const Load& load, double accuracy, double least_norm);

}  // namespace htwave
