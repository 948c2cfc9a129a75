#pragma once

#include <algorithm>
#include <array>
#include <compare>
#include <optional>

#include "space/cell_forms.hpp"

namespace htwave {

/// Continuous functions, with their derivatives.
struct Continuous {
  Cellwise values;
  Cellwise slopes;
};

/// What holds at the two ends of a side.
struct Ends {
  std::array<bool, 2> fixed{};      ///< the functions vanish there
  std::array<double, 2> springs{};  ///< a form has this times the squared value there
  bool is_periodic = false;         ///< the two values are one; this excludes the others

  auto operator<=>(const Ends&) const = default;  // NOLINT(modernize-use-nullptr): the 0 is the compiler's own
};

/// The continuous piecewise polynomials on a grid, with a quadratic form in their slopes and values.
///
/// On a cell a function has degree + 1 *unknowns*: the Legendre coefficients of its slope from the second on, its rise
/// over the cell, and its value at the lower end. Rises are unknowns of their own since a difference of two values
/// would lose the slope on a narrow cell. A *load* is a functional, given by its factors of these unknowns.
class Elements {
 public:
  /// The forms have `degree` and degree + 1 terms. `mass` is that of the L2 product, if this has a weight.
  Elements(Grid grid, const Ends& ends, const CellForms& slope_form, const CellForms& value_form,
           const std::optional<CellForms>& mass = {});

  [[nodiscard]] const Grid& grid() const { return grid_; }
  [[nodiscard]] Size degree() const { return form_.terms - 1; }
  [[nodiscard]] Size dimension() const {
    return grid_.cells() * degree() + (ends_.is_periodic ? 0 : 1 - std::ranges::count(ends_.fixed, true));
  }

  /// On each cell's unknowns. The form has the springs.
  [[nodiscard]] CellForms form() const;
  [[nodiscard]] const CellForms& mass() const { return mass_; }

  /// Terms beyond the degree do not count.
  [[nodiscard]] Matrix loads(const Functionals& functionals) const;
  [[nodiscard]] Continuous functions(View unknowns) const;
  /// Columns whose l2 products are the L2 products of the functions.
  [[nodiscard]] Matrix isometric_values(View unknowns) const;
  /// The loads that the form plus `shift` times the L2 product makes of these functions.
  [[nodiscard]] Matrix apply(Matrix unknowns, double shift) const;

  /// For each cell, about the energy that the functions have in the terms beyond the degree `kept`.
  [[nodiscard]] Vector tail_energies(View unknowns, Size kept, double shift) const;

 private:
  friend class ElementSolver;

  Grid grid_;
  Ends ends_;
  std::optional<CellForms> mass_roots_;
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

  [[nodiscard]] Matrix ladder_coordinates(Matrix loads) const;
  [[nodiscard]] Matrix ladder_unknowns(View coordinates) const;
  void join_ends(double shift);

  const Elements* elements_;
  std::array<bool, 2> fixed_;  // a periodic function is one that is fixed at both ends, plus a constant
  Matrix constant_;            // its coordinates; the last one is that of its own
  CellForms factors_;
  std::vector<Link> links_;
  double last_root_ = 0;  // of the least energy with the value 1 at the upper end
};

}  // namespace htwave
