#pragma once

#include <span>

#include "algebra/syntax.hpp"
#include "htwave/problem/problem.hpp"

namespace htwave {

/// Refuses a formula that calls a table beyond its grid, other than in an alternative that is not taken. `sides` has an
/// entry for each coordinate, parameter and time; x stands for each coordinate.
void require_tables_cover(const Syntax& root, const Scope& scope, std::span<const Side> sides);

/// Refuses the call if its argument with this number takes a value beyond the grid.
void require_within_table(const Syntax& call, int argument, double value, std::string_view option);

}  // namespace htwave
