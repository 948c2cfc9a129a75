#pragma once

#include "operator/operator.hpp"
#include "space/cell_tensor.hpp"

namespace htwave {

/// The lowest `count` eigenfunctions of the operator's terms in a leaf's coordinate alone, orthonormal in the line's L2
/// product. Their eigenvalues have about the relative `accuracy`. On the leaf's owner.
[[nodiscard]] Cellwise line_states(const Operator& op, int node, Size count, double accuracy);

/// The lowest `count` eigenfunctions of the operator's terms in single coordinates, as an orthonormal family. Each is a
/// product, and each factor's eigenvalue has about the relative `accuracy`. Collective.
[[nodiscard]] CellTensor product_states(const Operator& op, Size count, double accuracy);

/// A family in whose span the operator's eigenfunctions below `ceiling` are sought: the lowest products as above, and
/// those of the reference, which has the wells of the other terms. Of each kind it has as many as the comparison with
/// the reference allows eigenvalues there, within a limit on the work, and at least `count`. The members need not be
/// independent. Collective.
[[nodiscard]] CellTensor candidate_states(const Operator& op, Size count, double ceiling, double accuracy);

}  // namespace htwave
