#pragma once

#include "operator/load.hpp"

namespace htwave {

/// A load that does not depend on the parameters, times a function g of them alone. If the load has a lifting, it must
/// be that lifting's image and nothing else. Collective. @pre g is constant in space, and its L2 norm is 1
[[nodiscard]] Load times_random_factor(const Operator& op, const Load& load, const CellTensor& g);

/// The constant 1 on any tree of the operator's coordinates, with the roots of the parameters' densities. Collective.
[[nodiscard]] CellTensor unit_function(const Operator& op, const Tree& tree);

}  // namespace htwave
