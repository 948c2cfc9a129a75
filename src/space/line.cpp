#include "space/line.hpp"

#include <algorithm>
#include <cmath>
#include <numbers>

#include "basis/legendre.hpp"
#include "space/eigenvalue_floors.hpp"
#include "space/projection.hpp"

namespace htwave {
namespace {

constexpr Size resistance_terms = 4;  // within 1% of 1 / k on a cell where k varies by a factor of 2
constexpr double floor_accuracy = 1e-3;
/// Of the largest entry of a cell's form. Rounding in its elimination may cancel any energy below this share.
constexpr double least_energy_share = 1e-12;

/// Interpolates 1 / k, and then divides by the least value of the product with k, so that this is at least 1.
Cellwise reciprocal_above(const Coefficient& k) {
  const Grid& grid = k.grid();
  const Size terms = k.fit.terms == 1 ? 1 : resistance_terms;
  const GaussRule& rule = gauss_rule(terms);
  Cellwise below = k.fit;
  Cellwise reciprocal = Cellwise::zero(grid, terms, 1);
  for (Size cell = 0; cell < grid.cells(); ++cell) {
    below.on(cell)(0, 0) -= k.errors[cell] * std::sqrt(grid.width(cell));
    for (Size q = 0; q < terms && k.smallest[cell] > 4 * k.errors[cell]; ++q) {
      double value = 0;
      for (Size m = 0; m < below.terms; ++m) value += rule.evaluate(q, m) * below.on(cell)(m, 0);
      for (Size m = 0; m < terms; ++m) reciprocal.on(cell)(m, 0) += rule.project(m, q) * grid.width(cell) / value;
    }
  }
  const Vector products = lower_bounds(projected(below, grid, below.terms + terms - 1, &reciprocal));
  for (Size cell = 0; cell < grid.cells(); ++cell) {
    const bool is_close = products[cell] > 0.5;
    scale(reciprocal.on(cell), is_close ? 1 / products[cell] : 0);
    if (!is_close && k.smallest[cell] > 0) reciprocal.on(cell)(0, 0) = std::sqrt(grid.width(cell)) / k.smallest[cell];
  }
  return reciprocal;
}

Cellwise above(const Coefficient& coefficient) {
  Cellwise f = coefficient.fit;
  for (Size cell = 0; cell < f.grid.cells(); ++cell)
    f.on(cell)(0, 0) += coefficient.errors[cell] * std::sqrt(f.grid.width(cell));
  return f;
}

/// The potential's forms. Where it varies too much on a cell, they are raised until every pivot stays positive.
CellForms potential_forms(const Coefficient& potential, const Coefficient& stiffness, const Grid& grid, Size terms) {
  CellForms forms = weighted_forms(above(potential), grid, terms);
  const Vector least_potential = cell_minima(potential.grid(), potential.smallest, grid);
  const Vector least_stiffness = cell_minima(stiffness.grid(), stiffness.smallest, grid);
  Vector raises(grid.cells());
  for (Size cell = 0; cell < grid.cells(); ++cell) {
    const double least = least_potential[cell] + least_stiffness[cell] / square(grid.width(cell));
    raises[cell] = std::max(least_energy_share * largest_magnitude(forms.on(cell)) - least, 0.0);
  }
  forms.shift(raises);
  return forms;
}

}  // namespace

Line::Line(Coefficient stiffness, Coefficient potential, const Ends& ends, std::optional<Coefficient> mass)
    : stiffness_(std::move(stiffness)),
      potential_(std::move(potential)),
      mass_(mass ? std::move(*mass) : Coefficient::constant(stiffness_.grid(), 1)),
      ends_(ends),
      inverse_mass_(reciprocal_above(mass_)),
      resistance_(reciprocal_above(stiffness_)),
      floor_(eigenvalue_floors(*this, 1, floor_accuracy)[0]) {}

double Line::ceiling(const Grid& grid, Size terms) const {
  const Vector stiffness = cell_maxima(stiffness_.grid(), stiffness_.largest, grid);
  const Vector potential = cell_minima(potential_.grid(), potential_.smallest, grid);
  const Vector mass = cell_maxima(mass_.grid(), mass_.largest, grid);
  double highest = 0;
  for (Size cell = 0; cell < grid.cells(); ++cell) {
    const double slope = static_cast<double>(terms * terms) / grid.width(cell);
    highest = std::max(highest, stiffness[cell] / mass[cell] * square(slope) + potential[cell]);
  }
  return highest;
}

Grid Line::with_coefficient_breaks(const Grid& grid) const {
  return with_breaks(with_breaks(grid, stiffness_.grid().breaks), potential_.grid().breaks);
}

Elements Line::elements(const Grid& grid, Size degree) const {
  return {grid, ends_, weighted_forms(above(stiffness_), grid, degree),
          potential_forms(potential_, stiffness_, grid, degree + 1),
          mass_.is_constant() ? std::nullopt : std::optional(weighted_forms(above(mass_), grid, degree + 1))};
}

CellForms Line::inverse_masses(const Grid& grid, Size terms) const {
  return weighted_forms(inverse_mass_, grid, terms);
}

// Where k >= taper x^2, a flux that vanishes at x = 0 has a polynomial s^2 / x^2, which a Gauss rule integrates.
CellForms Line::resistances(const Grid& grid, Size terms) const {
  CellForms forms = weighted_forms(resistance_, grid, terms);
  const Vector smallest = cell_minima(stiffness_.grid(), stiffness_.smallest, grid);
  const GaussRule& rule = gauss_rule(terms);
  for (Size cell = 0; cell < grid.cells(); ++cell) {
    if (smallest[cell] > 0) continue;
    const int end = grid.nearer_end(cell);
    const double gap = grid.distance(cell, end);
    for (Size q = 0; q < terms; ++q) {
      const double distance = gap > 0 ? gap : grid.width(cell) * (end == 0 ? rule.points[q] : 1 - rule.points[q]);
      const Matrix values = row_matrix(legendre_values(rule.points[q], terms));
      accumulate(transposed(values), values, forms.on(cell),
                 rule.weights[q] / stiffness_.tapers[end] / square(distance));
    }
  }
  return forms;
}

/// On the cell, k is at least this times the squared distance from the nearer end of the side.
double Line::taper_on(const Grid& grid, Size cell) const {
  const int end = grid.nearer_end(cell);
  const Grid& own = stiffness_.grid();
  double taper = stiffness_.tapers[end];
  for (Size count = 1; count < own.cells(); ++count) {
    const Size part = end == 0 ? count : own.cells() - 1 - count;
    if (end == 0 ? own.breaks[part] >= grid.breaks[cell + 1] : own.breaks[part + 1] <= grid.breaks[cell]) break;
    taper = std::min(taper, stiffness_.smallest[part] / square(own.distance(part, end) + own.width(part)));
  }
  return taper;
}

Vector Line::gradient_constants(const Grid& grid) const {
  Vector constants = cell_minima(stiffness_.grid(), stiffness_.smallest, grid);
  for (Size cell = 0; cell < grid.cells(); ++cell) {
    constants[cell] =
        constants[cell] > 0 ? square(grid.width(cell) / std::numbers::pi) / constants[cell] : 4 / taper_on(grid, cell);
  }
  return constants;
}

Vector Line::poincare_constants(const Grid& grid) const {
  Vector constants = gradient_constants(grid);
  const Vector potential = cell_minima(potential_.grid(), potential_.smallest, grid);
  for (Size cell = 0; cell < grid.cells(); ++cell) constants[cell] = 1 / (1 / constants[cell] + potential[cell]);
  return constants;
}

// What is lost has the mean zero on each cell. So it sees only u less its mean, and its antiderivative is a flux.
Vector Line::squared_projection_errors(const Cellwise& f, const Grid& grid, Size terms) const {
  const Oscillation lost = oscillation(f, grid, terms);
  const Vector stiffness = cell_minima(stiffness_.grid(), stiffness_.smallest, grid);
  Vector errors = poincare_constants(grid);
  for (Size cell = 0; cell < grid.cells(); ++cell) {
    errors[cell] = lost.squared_norms[cell] == 0 ? 0
                                                 : std::fmin(errors[cell] * lost.squared_norms[cell],
                                                             lost.squared_antiderivatives[cell] / stiffness[cell]);
  }
  return errors;
}

}  // namespace htwave
