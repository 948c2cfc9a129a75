// Products of eigenfunctions of single coordinates.
#pragma once

#include <functional>

#include "operator/operator.hpp"
#include "space/cell_tensor.hpp"

namespace htwave {

/// The Ritz pairs of one coordinate on a grid that resolves the first few.
struct LineLevels {
  Vector energies;
  Cellwise functions;  ///< the resolved ones
};
/// Resolves the lowest `count` levels of a leaf, on its owner.
using LevelSource = std::function<LineLevels(int node, Size count)>;

/// The lowest eigenfunctions of the operator's terms in a leaf's coordinate alone, orthonormal with level_weight().
/// Their eigenvalues have about the relative `accuracy`. The operator must outlive the source, as for the next.
[[nodiscard]] LevelSource own_levels(const Operator& op, double accuracy);
/// Those of the reference, which has the wells of some other terms. They are coarse.
[[nodiscard]] LevelSource reference_levels(const Operator& op);
/// Whether these two differ. Collective, like all that follows.
[[nodiscard]] bool has_terms_beyond_lines(const Operator& op);

/// The lowest `count` sums of one energy from each coordinate, or fewer. Only the lowest few are accurate.
[[nodiscard]] Vector product_energies(const Tree& tree, const LevelSource& source, Size count);

/// The `count` lowest products, in families of `family_size` members. There are fewer if the first `most_levels` of
/// each coordinate do not make so many.
[[nodiscard]] std::vector<CellTensor> lowest_products(const Tree& tree, const LevelSource& source, Size count,
                                                      Size family_size, Size most_levels);

/// The weight with which a leaf's levels are orthonormal: that of its line, or in one dimension the capacity.
[[nodiscard]] const Coefficient& level_weight(const Operator& op, int node);

}  // namespace htwave
