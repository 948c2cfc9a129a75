#pragma once

#include "operator/operator.hpp"
#include "space/cell_tensor.hpp"

namespace htwave {

/// The lowest `count` eigenfunctions of the operator's terms in single coordinates, as an orthonormal family. Each is a
/// product, and each factor's eigenvalue has about the relative `accuracy`. Collective.
[[nodiscard]] CellTensor product_states(const Operator& op, Size count, double accuracy);

}  // namespace htwave
