// The grids with which a slab begins. They are by leaf, on its owner. All functions are collective, and take functions
// on the slab's tree.
#pragma once

#include "galerkin/galerkin_space.hpp"

namespace htwave {

/// What an error of the size 1 in L2 costs, given its energy in the reference.
using JumpPrice = std::function<double(double energy)>;

/// On which continuous elements hold a function that may jump, at this cost.
[[nodiscard]] std::vector<Grid> grids_holding(const Operator& op, const Load& load, const CellTensor& v,
                                              const JumpPrice& price, double cost);

/// Those of a continuous function without the breaks that it no longer needs. Dropping them makes a jump of less than
/// this cost, and adds about `residual` to the slab's.
[[nodiscard]] std::vector<Grid> coarser_grids(const Operator& op, const Load& load, const CellTensor& v,
                                              const JumpPrice& price, double cost, double residual);

/// A start in the modes of the space, less those of the highest energies as far as this `cost` allows. They are cheaper
/// as a jump than as a residual.
[[nodiscard]] HTensor without_stiffest(const GalerkinSpace& space, HTensor start, const JumpPrice& price, double cost);

/// About the longest slab, in the operator's units, on which the stiff modes of its start make no larger residual than
/// is `allowed` for that length. It is at most `longest`.
[[nodiscard]] double stiff_limit(const GalerkinSpace& space, const HTensor& start,
                                 const std::function<double(double length)>& allowed, double longest);

}  // namespace htwave
