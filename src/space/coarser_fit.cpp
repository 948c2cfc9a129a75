#include "space/coarser_fit.hpp"

#include <algorithm>
#include <cmath>

#include "basis/legendre.hpp"
#include "space/projection.hpp"

namespace htwave {
namespace {

/// For each cell of a grid, a bound of what the projection on it changes.
Vector projection_distances(const Cellwise& f, const Grid& grid, Size terms) {
  const Grid both = with_breaks(f.grid, grid.breaks);
  Cellwise change = projected(projected(f, grid, terms), both, terms);
  add(-1, projected(f, both, terms).coefficients, change.coefficients.view());
  Vector distances(both.cells());
  for (Size cell = 0; cell < both.cells(); ++cell) {
    for (Size m = 0; m < terms; ++m)
      distances[cell] += std::abs(change.on(cell)(m, 0)) * legendre_peak(m) / std::sqrt(both.width(cell));
  }
  return cell_maxima(both, distances, grid);
}

}  // namespace

CoarserFit coarser_fit(const Cellwise& f, Size terms, double tolerance) {
  for (Grid grid = f.grid.whole(); grid.cells() < f.grid.cells();) {
    const Vector distances = projection_distances(f, grid, terms);
    std::vector<Position> middles;
    for (Size cell = 0; cell < grid.cells(); ++cell) {
      if (distances[cell] <= tolerance) continue;
      if (!grid.can_halve(cell)) return {f};
      middles.push_back(grid.middle(cell));
    }
    if (middles.empty()) return {projected(f, grid, terms), std::ranges::max(distances)};
    grid = with_breaks(grid, middles);
  }
  return {f};
}

}  // namespace htwave
