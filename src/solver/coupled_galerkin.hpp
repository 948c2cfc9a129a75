#pragma once

#include "solver/galerkin_space.hpp"

namespace htwave {

/// Residuals, in the dual of the diagonal part's energy.
struct ResidualTargets {
  double start = 0;  ///< about that of the starting point
  double goal = 0;
  Arithmetic arithmetic = Arithmetic::gram;  ///< one that resolves the goal
};

/// Improves an approximate solution of a Galerkin problem whose operator is not diagonal. One preconditioned
/// gradient step raises the ranks; conjugate gradients among the tensors of these ranks follow. Only a
/// certificate can tell whether the goal was reached. Collective.
[[nodiscard]] Truncation improve(const GalerkinSpace& space, const BlockTensor& negated_load, const HTensor& start,
                                 const ResidualTargets& targets, int rank_limit);

}  // namespace htwave
