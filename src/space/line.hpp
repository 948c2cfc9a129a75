#pragma once

#include <array>

#include "space/coefficient.hpp"
#include "space/elements.hpp"

namespace htwave {

/// One coordinate of the separable reference operator: the form b(u, u), the integral of k u'^2 + V u^2 plus
/// the springs at its ends, and the L2 product with the weight m. A parameter's line has k = 0.
class Line {
 public:
  /// k is positive, but may taper to zero at a free end. V is not negative. m is 1 unless it is given; then V is
  /// a multiple of it, and it may fall to zero at a free end, on whose cell its fit is zero.
  Line(Coefficient stiffness, Coefficient potential, const Ends& ends, std::optional<Coefficient> mass = {});

  [[nodiscard]] const Coefficient& stiffness() const { return stiffness_; }
  [[nodiscard]] const Coefficient& potential() const { return potential_; }
  [[nodiscard]] const Coefficient& mass() const { return mass_; }
  [[nodiscard]] const Ends& ends() const { return ends_; }
  [[nodiscard]] std::array<bool, 2> fixed() const { return ends_.fixed; }
  [[nodiscard]] bool is_parameter() const { return stiffness_.maximum() == 0; }
  [[nodiscard]] bool has_springs() const { return ends_.springs != std::array{0.0, 0.0}; }
  [[nodiscard]] bool is_constant() const {
    return stiffness_.is_constant() && potential_.is_constant() && mass_.is_constant() && !has_springs();
  }
  [[nodiscard]] bool is_weighted() const { return !mass_.is_constant(); }
  /// V is at least this times m.
  [[nodiscard]] double least_potential() const { return is_weighted() ? 0 : potential_.minimum(); }
  /// A proven lower bound of the lowest eigenvalue.
  [[nodiscard]] double floor() const { return floor_; }
  /// About the highest energy of a polynomial with `terms` coefficients and the norm 1 on a cell of the grid.
  [[nodiscard]] double ceiling(const Grid& grid, Size terms) const;

  /// With the breaks of k and V as well. Products with them round relative to their largest values on a cell, so only
  /// on such a grid does a pole not spoil the integrals where the function is large.
  [[nodiscard]] Grid with_coefficient_breaks(const Grid& grid) const;
  /// With the fits plus their errors, so that no energy is too small.
  [[nodiscard]] Elements elements(const Grid& grid, Size degree) const;
  /// Forms that are at least the integral of s^2 / k, for fluxes s that vanish where k does.
  /// @pre the grid has the breaks of k
  [[nodiscard]] CellForms resistances(const Grid& grid, Size terms) const;
  /// Forms that are at least the integral of q^2 / m. @pre m is positive at the ends
  [[nodiscard]] CellForms inverse_masses(const Grid& grid, Size terms) const;
  /// For each cell, a bound of the squared L2 norm of u less its mean, over b(u, u), both on that cell.
  [[nodiscard]] Vector poincare_constants(const Grid& grid) const;
  /// The same without the potential: Poincare's inequality, or Hardy's where k tapers.
  [[nodiscard]] Vector gradient_constants(const Grid& grid) const;
  /// For each cell, a bound of the squared dual norm of what a projection on the grid loses of these functions.
  [[nodiscard]] Vector squared_projection_errors(const Cellwise& f, const Grid& grid, Size terms) const;

 private:
  [[nodiscard]] double taper_on(const Grid& grid, Size cell) const;

  Coefficient stiffness_;
  Coefficient potential_;
  Coefficient mass_;
  Ends ends_;
  Cellwise inverse_mass_;
  Cellwise resistance_;  // at least 1 / k, but zero on a cell where k tapers
  double floor_;
};

}  // namespace htwave
