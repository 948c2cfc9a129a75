#pragma once

#include <array>

#include "space/cell_forms.hpp"

namespace htwave {

/// Continuous functions, with their derivatives.
struct Continuous {
  Cellwise values;
  Cellwise slopes;
};

/// The continuous piecewise polynomials on a grid, with a quadratic form in their slopes and values.
///
/// On a cell a function has degree + 1 *unknowns*: the Legendre coefficients of its slope from the second on, its rise
/// over the cell, and its value at the lower end. Rises are unknowns of their own since a difference of two values
/// would lose the slope on a narrow cell. A *load* is a functional, given by its factors of these unknowns.
class Elements {
 public:
  /// The forms have `degree` and degree + 1 terms. The functions vanish at the ends that are `fixed`.
  Elements(Grid grid, std::array<bool, 2> fixed, const CellForms& slope_form, const CellForms& value_form);

  [[nodiscard]] const Grid& grid() const { return grid_; }
  [[nodiscard]] Size degree() const { return form_.terms - 1; }
  [[nodiscard]] Size dimension() const {
    return grid_.cells() * degree() + 1 - (fixed_[0] ? 1 : 0) - (fixed_[1] ? 1 : 0);
  }

  /// Terms beyond the degree do not count.
  [[nodiscard]] Matrix loads(const Functionals& functionals) const;
  [[nodiscard]] Continuous functions(View unknowns) const;
  /// The loads that the form plus `shift` times the L2 product makes of these functions.
  [[nodiscard]] Matrix apply(Matrix unknowns, double shift) const;

  /// For each cell, about the energy that the functions have in the terms beyond the degree `kept`.
  [[nodiscard]] Vector tail_energies(View unknowns, Size kept, double shift) const;

 private:
  friend class ElementSolver;

  Grid grid_;
  std::array<bool, 2> fixed_;
  CellForms form_;  // both act on a cell's unknowns
  CellForms mass_;
};

/// The Cholesky factor of a shifted form, which must be positive definite. *Coordinates* refer to a basis that is
/// orthonormal in that form. No step subtracts large numbers, however the cells' widths and coefficients vary.
/// Cost of each member: O(dimension degree) for a column.
class ElementSolver {
 public:
  /// `elements` must outlive the solver.
  ElementSolver(const Elements& elements, double shift);

  /// Of the Galerkin solutions for these loads. Their squared norms are the energies.
  [[nodiscard]] Matrix coordinates(Matrix loads) const;
  [[nodiscard]] Matrix unknowns(View coordinates) const;
  [[nodiscard]] Matrix solve(Matrix loads) const { return unknowns(coordinates(std::move(loads))); }

 private:
  /// With the upper value b of a cell given, the rise of least energy is rise_share b, and the lower value is
  /// value_share b. The two shares add up to 1.
  struct Link {
    double root = 0;  // of the energy of a unit rise at b = 0; zero if the lower value is fixed
    double rise_share = 1;
    double value_share = 0;
  };

  const Elements* elements_;
  CellForms factors_;
  std::vector<Link> links_;
  double last_root_ = 0;  // of the least energy with the value 1 at the upper end
};

}  // namespace htwave
