#pragma once

#include "basis/legendre.hpp"
#include "field/random_function.hpp"

namespace htwave {

inline constexpr Size field_degree = order - 1;

/// Refines the grids in space until they hold the solutions and their fluxes for samples of the parameters, to about
/// the relative `accuracy`. Collective.
[[nodiscard]] std::vector<Grid> field_grids(const Operator& op, const Load& load, std::vector<Grid> grids,
                                            double accuracy);

}  // namespace htwave
