// The grids with which a slab begins. They are by leaf, on its owner. All functions are collective, and take functions
// on the slab's tree.
#pragma once

#include "galerkin/galerkin_space.hpp"

namespace htwave {

/// On which continuous elements hold a function that may jump, to an error in L2.
[[nodiscard]] std::vector<Grid> grids_holding(const Operator& op, const Load& load, const CellTensor& v, double error);

/// Those of a continuous function without the breaks that it no longer needs. Dropping them changes it by less than
/// `error` in L2, and adds about `residual` to the slab's.
[[nodiscard]] std::vector<Grid> coarser_grids(const Operator& op, const Load& load, const CellTensor& v, double error,
                                              double residual);

/// About the longest slab, in the operator's units, on which the stiff modes of its start make no larger error in L2.
/// It is at most `longest`.
[[nodiscard]] double stiff_limit(const GalerkinSpace& space, const HTensor& start, double error, double longest);

}  // namespace htwave
