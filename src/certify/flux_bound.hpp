// The bound of Prager and Synge with the true diffusion, for a map of cells. docs/cell-maps.md derives it.
#pragma once

#include "operator/cell_map.hpp"

namespace htwave {

/// By coordinate and cell, the squared errors of the strips of a product of grids.
using StripErrors = std::array<Vector, 2>;

struct FluxBound {
  double upper = 0;      ///< of the residual for the fitted data, in the dual of the operator's energy
  double energy = 0;     ///< a(v, v) for the fitted data
  StripErrors strips{};  ///< on the function's grids, joined with the map's
};

/// Nothing if the operator is no map of cells, or if the function's grids do not suit it. Collective, like the next.
[[nodiscard]] std::optional<FluxBound> flux_bound(const Operator& op, const Load& load, const CellTensor& v);

/// a(v, v) for the fitted data, cell by cell. For a map of cells it is cheap however high the ranks are.
[[nodiscard]] double fitted_energy(const Operator& op, const CellTensor& v);

}  // namespace htwave
