#pragma once

#include <functional>

#include "space/grid.hpp"

namespace htwave {

/// Functions that are polynomials on each cell of a grid, one for each column. The coefficients are those of the
/// Legendre polynomials that are orthonormal on the cell, so that their l2 norm is the function's L2 norm.
struct Cellwise {
  Grid grid{};
  Size terms = 0;         ///< the degree plus 1; 0 stands for the zero function
  Matrix coefficients{};  ///< `terms` rows for each cell

  static Cellwise zero(Grid grid, Size terms, Size columns);
  /// One function with the given value on each cell.
  static Cellwise steps(Grid grid, const Vector& values);

  [[nodiscard]] Size columns() const { return coefficients.columns(); }
  [[nodiscard]] View on(Size cell) const { return coefficients.view().row_range(cell * terms, terms); }
  [[nodiscard]] MutableView on(Size cell) { return coefficients.view().row_range(cell * terms, terms); }
};

/// For each column, the map from a test function phi to the integral of plain phi + flux phi'. Both share a grid.
struct Functionals {
  Cellwise plain;
  Cellwise flux;
};

/// Cell by cell.
[[nodiscard]] Cellwise derivative(const Cellwise& f);
/// The linear combinations of the functions that the rows of `mixing` give.
[[nodiscard]] Cellwise mixed(const Cellwise& f, View mixing);
/// The values at the lower (0) or upper (1) end of a cell.
[[nodiscard]] Vector end_values(const Cellwise& f, Size cell, int end);
/// For each cell, the sum of the squared L2 norms of the functions on it.
[[nodiscard]] Vector squared_cell_norms(const Cellwise& f);
/// The root of a quadratic `form` of one function, also where the function's square is no double.
[[nodiscard]] double root_of(Cellwise f, const std::function<double(const Cellwise&)>& form);
/// For each cell, a lower bound of the first function there.
[[nodiscard]] Vector lower_bounds(const Cellwise& f);
/// The integral of each function, as a row.
[[nodiscard]] Matrix integrals(const Cellwise& f);

}  // namespace htwave
