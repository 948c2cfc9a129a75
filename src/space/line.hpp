#pragma once

#include <array>

#include "space/coefficient.hpp"
#include "space/elements.hpp"

namespace htwave {

/// One coordinate of the separable reference operator: the form b(u, u), the integral of k u'^2 + V u^2.
class Line {
 public:
  /// u vanishes at the ends that are `fixed`. k is positive, but may taper to zero at a free end; V is not negative.
  Line(Coefficient stiffness, Coefficient potential, std::array<bool, 2> fixed);

  [[nodiscard]] const Coefficient& stiffness() const { return stiffness_; }
  [[nodiscard]] const Coefficient& potential() const { return potential_; }
  [[nodiscard]] std::array<bool, 2> fixed() const { return fixed_; }
  [[nodiscard]] bool is_constant() const { return stiffness_.is_constant() && potential_.is_constant(); }
  /// A proven lower bound of the lowest eigenvalue.
  [[nodiscard]] double floor() const { return floor_; }
  /// About the highest energy of a polynomial with `terms` coefficients and the norm 1 on a cell of the grid.
  [[nodiscard]] double ceiling(const Grid& grid, Size terms) const;

  /// With the fits plus their errors, so that no energy is too small.
  [[nodiscard]] Elements elements(const Grid& grid, Size degree) const;
  /// Forms that are at least the integral of s^2 / k, for fluxes s that vanish where k does.
  /// @pre the grid has the breaks of k
  [[nodiscard]] CellForms resistances(const Grid& grid, Size terms) const;
  /// For each cell, a bound of the squared L2 norm of u less its mean, over b(u, u), both on that cell.
  [[nodiscard]] Vector poincare_constants(const Grid& grid) const;
  /// For each cell, a bound of the squared dual norm of what a projection on the grid loses of these functions.
  [[nodiscard]] Vector squared_projection_errors(const Cellwise& f, const Grid& grid, Size terms) const;

 private:
  [[nodiscard]] double taper_on(const Grid& grid, int end) const;
  [[nodiscard]] Vector gradient_constants(const Grid& grid) const;
  [[nodiscard]] double bound_lowest_eigenvalue() const;

  Coefficient stiffness_;
  Coefficient potential_;
  std::array<bool, 2> fixed_;
  Cellwise resistance_;  // at least 1 / k, but zero on a cell where k tapers
  double floor_;
};

}  // namespace htwave
