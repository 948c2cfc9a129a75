// Integrals of products of piecewise polynomials on different grids of one side. They are exact but for rounding.
#pragma once

#include "space/cell_forms.hpp"

namespace htwave {

/// The L2 projection of each function, times the one function `weight` if there is one.
/// It loses nothing if the grid has the breaks of both, and `terms` suffices for the product.
[[nodiscard]] Cellwise projected(const Cellwise& f, const Grid& grid, Size terms, const Cellwise* weight = nullptr);

/// The integrals of `weight` times each pair of Legendre polynomials of a cell.
[[nodiscard]] CellForms weighted_forms(const Cellwise& weight, const Grid& grid, Size terms);

/// What projected() loses of all the functions together, on each cell of the grid.
struct Oscillation {
  Vector squared_norms;
  Vector squared_antiderivatives;  ///< in L2; they vanish at both ends of the cell
};
[[nodiscard]] Oscillation oscillation(const Cellwise& f, const Grid& grid, Size terms);

}  // namespace htwave
