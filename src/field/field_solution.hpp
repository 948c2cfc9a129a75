// Approximations of the solution and of its flux. See "Exponential fields" in docs/method.md. No bound rests on how
// good they are. All functions are collective, and grids are those of the coordinates in space.
#pragma once

#include "field/random_function.hpp"
#include "tensor/hsvd.hpp"

namespace htwave {

struct FieldSolution {
  CellTensor function;  ///< without the lifting
  bool rank_capped = false;
};
/// It aims at the relative `accuracy` in energy, beside the error of the grids.
[[nodiscard]] FieldSolution field_solution(const Operator& op, const Load& load, const std::vector<Grid>& grids,
                                           double accuracy, int rank_limit = any_rank);

/// A flux and a function that together nearly balance the load: the flux takes the place of k times the gradient, and
/// the function meets the terms of order zero.
struct BalancedFlux {
  std::vector<CellTensor> components;  ///< in the units of gradient_of(); all have the same chain
  std::optional<CellTensor> function;  ///< without the lifting; only if there are such terms
};
[[nodiscard]] BalancedFlux balanced_flux(const Operator& op, const Load& load, const std::vector<Grid>& grids,
                                         double accuracy);
/// The same for a load without parameters, and for the floors of the field on its boxes. @pre it has them
[[nodiscard]] BalancedFlux flux_for_floors(const Operator& op, const Load& load, const std::vector<Grid>& grids,
                                           double accuracy);

}  // namespace htwave
