#include "space/grid.hpp"

#include <algorithm>
#include <cmath>
#include <iterator>

namespace htwave {
namespace {

constexpr double narrowest_cell = 0x1p-60;  // next to 0, doubles would allow far narrower ones

}  // namespace

double Grid::smallest_width() const {
  double smallest = 1;
  for (Size cell = 0; cell < cells(); ++cell) smallest = std::min(smallest, width(cell));
  return smallest;
}

bool Grid::can_halve(Size cell) const {
  return width(cell) > narrowest_cell && breaks[cell] < middle(cell) && middle(cell) < breaks[cell + 1];
}

Grid with_breaks(const Grid& grid, const std::vector<Position>& breaks) {
  Grid both;
  std::ranges::set_union(grid.breaks, breaks, std::back_inserter(both.breaks));
  return both;
}

Grid halved(const Grid& grid) {
  std::vector<Position> middles;
  for (Size cell = 0; cell < grid.cells(); ++cell) {
    if (grid.can_halve(cell)) middles.push_back(grid.middle(cell));
  }
  return with_breaks(grid, middles);
}

Vector cell_maxima(const Grid& from, const Vector& values, const Grid& to) {
  Vector maxima(to.cells(), -HUGE_VAL);
  Size first = 0;
  for (Size cell = 0; cell < to.cells(); ++cell) {
    while (from.breaks[first + 1] <= to.breaks[cell]) ++first;
    for (Size k = first; from.breaks[k] < to.breaks[cell + 1]; ++k) maxima[cell] = std::max(maxima[cell], values[k]);
  }
  return maxima;
}

Vector cell_minima(const Grid& from, Vector values, const Grid& to) {
  for (double& value : values) value = -value;
  values = cell_maxima(from, values, to);
  for (double& value : values) value = -value;
  return values;
}

}  // namespace htwave
