#include "space/eigenfunctions.hpp"

#include <algorithm>
#include <cmath>

#include "linalg/products.hpp"
#include "space/marking.hpp"
#include "space/projection.hpp"

namespace htwave {
namespace {

constexpr Size probed_terms = 2;       // the last ones of a cell, even and odd, show the error
constexpr double missed_share = 0.02;  // of their energy, which is about that of the terms beyond them
constexpr double widest_phase = 10;    // in radians, of a wave on a cell

/// For each cell, about the least of V - energy m. A shift makes both large, so they are compared point by point.
Vector least_barriers(const Line& line, double energy, const Grid& grid) {
  const Coefficient& potential = line.potential();
  const Grid fine = with_breaks(line.with_coefficient_breaks(grid), line.mass().grid().breaks);
  const Size terms = std::max(potential.fit.terms, line.mass().fit.terms);
  Cellwise barrier = projected(potential.fit, fine, terms);
  add(-energy, projected(line.mass().fit, fine, terms).coefficients, barrier.coefficients.view());
  return cell_minima(fine, lower_bounds(barrier), grid);
}

/// Halves the cells that are too wide for a wave of this energy, and says whether there were any.
bool resolve_waves(const Line& line, double energy, Size most_cells, Grid& grid) {
  const Vector barriers = least_barriers(line, energy, grid);
  const Vector stiffness = cell_maxima(line.stiffness().grid(), line.stiffness().largest, grid);
  std::vector<Position> middles;
  for (Size cell = 0; cell < grid.cells() && grid.cells() < most_cells; ++cell) {
    if (-barriers[cell] * square(grid.width(cell)) > square(widest_phase) * stiffness[cell] && grid.can_halve(cell))
      middles.push_back(grid.middle(cell));
  }
  grid = with_breaks(grid, middles);
  return !middles.empty();
}

}  // namespace

Eigenfunctions::Eigenfunctions(const Line& line, const Grid& grid, double shift)
    : elements(line.elements(grid, eigen_degree)),
      modes(ritz_pairs(elements, ElementSolver(elements, shift), shift, Matrix::identity(elements.dimension()))) {}

Vector Eigenfunctions::missed_energies(View coefficients) const {
  Vector energies = elements.tail_energies(
      product(modes.unknowns.view().column_range(0, coefficients.rows), coefficients), eigen_degree - probed_terms, 0);
  for (double& energy : energies) energy *= missed_share;
  return energies;
}

Eigenfunctions lowest_eigenfunctions(const Line& line, Grid grid, Size count, double accuracy, double shift) {
  const Size most_cells = eigen_cell_limit(count);
  while (grid.cells() * eigen_degree <= 2 * count + 2) grid = halved(grid);
  while (true) {
    Eigenfunctions found(line, grid, shift);
    const Vector& energies = found.modes.energies;
    const double spacing = (energies[count] - energies[0]) / static_cast<double>(count);
    Matrix weights(count, count);
    for (Size k = 0; k < count; ++k)
      weights(k, k) = 1 / std::sqrt(std::max(spacing, energies[k] - line.least_potential()));
    const bool is_coarse = split_worst(grid, found.missed_energies(weights), accuracy, {}, most_cells);
    if (!is_coarse && !resolve_waves(line, energies[count - 1], most_cells, grid)) return found;
    while (!is_coarse && resolve_waves(line, energies[count - 1], most_cells, grid)) continue;
  }
}

}  // namespace htwave
