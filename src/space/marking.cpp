#include "space/marking.hpp"

#include <algorithm>
#include <numeric>
#include <utility>

#include "tensor/term_sum.hpp"

namespace htwave {
namespace {

constexpr double unmarked_share = 0.8;   // of the budget
constexpr double feature_margin = 1e-3;  // of a cell; a feature closer to its ends is no place to split it

/// The middle, or a quarter of the way from the only end that is a corner.
Position place_of_split(const Grid& grid, Size cell, std::span<const Position> corners) {
  const auto is_corner = [&](Size end) { return std::ranges::binary_search(corners, grid.breaks[cell + end]); };
  if (is_corner(0) == is_corner(1)) return grid.middle(cell);
  const Grid halves{
      {grid.breaks.front(), grid.breaks[cell], grid.middle(cell), grid.breaks[cell + 1], grid.breaks.back()}};
  const Size half = is_corner(0) ? 1 : 2;
  return halves.can_halve(half) ? halves.middle(half) : grid.middle(cell);
}

}  // namespace

bool split_worst(Grid& grid, Vector errors, double budget, const std::vector<Position>& features, Size limit,
                 std::span<const Position> corners) {
  if (!(std::accumulate(errors.begin(), errors.end(), 0.0) > budget) || grid.cells() >= limit) return false;
  for (Size cell = 0; cell < grid.cells(); ++cell) {
    if (!grid.can_halve(cell)) budget += std::exchange(errors[cell], 0);
  }
  double unmarked = 0;
  std::vector<Position> places;
  for (const Size cell : sort_and_discard(errors, unmarked_share * budget, unmarked)) {
    const Position margin = feature_margin * (grid.breaks[cell + 1] - grid.breaks[cell]);
    const auto first = std::ranges::upper_bound(features, grid.breaks[cell] + margin);
    const auto last = std::ranges::lower_bound(features, grid.breaks[cell + 1] - margin);
    places.push_back(first < last ? first[(last - first) / 2] : place_of_split(grid, cell, corners));
  }
  std::ranges::sort(places);
  grid = with_breaks(grid, places);
  return !places.empty();
}

}  // namespace htwave
