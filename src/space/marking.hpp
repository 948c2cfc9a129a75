#pragma once

#include <span>

#include "space/grid.hpp"

namespace htwave {

/// Splits the cells with the largest squared errors, until the others are within the budget, and says whether there
/// were any. A cell is split at one of the increasing `features` if it holds any. A grid of `limit` cells stays.
/// The increasing `corners` are breaks at which the solution may be singular. The cells shrink faster towards them.
bool split_worst(Grid& grid, Vector errors, double budget, const std::vector<Position>& features, Size limit,
                 std::span<const Position> corners = {});

}  // namespace htwave
