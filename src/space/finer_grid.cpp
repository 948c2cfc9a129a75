#include "space/finer_grid.hpp"

#include <algorithm>

#include "basis/legendre.hpp"
#include "linalg/products.hpp"
#include "space/projection.hpp"

namespace htwave {
namespace {

/// On a wider cell, the rounding of values has an energy norm of about 1e-11 of their size at most.
constexpr double widest_integrated_cell = 1e-6;

}  // namespace

// A narrow cell keeps its mean, and gets the other coefficients by integrating the slopes.
Cellwise on_finer_grid(const Cellwise& f, const Grid& grid, Size terms, const Cellwise* factor) {
  Cellwise result = projected(f, grid, terms, factor);
  std::vector<Size> cells;
  for (Size cell = 0; cell < grid.cells(); ++cell) {
    const auto is_copied = [&] {
      const auto own = std::ranges::lower_bound(f.grid.breaks, grid.breaks[cell]);
      return factor == nullptr && own[0] == grid.breaks[cell] && own[1] == grid.breaks[cell + 1];
    };
    if (grid.width(cell) < widest_integrated_cell && !is_copied()) cells.push_back(cell);
  }
  if (cells.empty()) return result;
  Cellwise slopes = projected(derivative(f), grid, terms + 1, factor);
  if (factor != nullptr) {
    const Cellwise of_factor = derivative(*factor);
    add(1, projected(f, grid, terms + 1, &of_factor).coefficients, slopes.coefficients.view());
  }
  for (const Size cell : cells) {
    const View own = slopes.on(cell);
    for (Size m = 1; m < terms; ++m) {
      const double above = m + 2 < terms ? legendre_link(m + 1) : 0;  // the slopes have one term less
      for (Size k = 0; k < own.columns; ++k)
        result.on(cell)(m, k) = grid.width(cell) * (legendre_link(m) * own(m - 1, k) - above * own(m + 1, k));
    }
  }
  return result;
}

}  // namespace htwave
