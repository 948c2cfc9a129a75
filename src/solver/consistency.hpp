// The last check of all that a run states. Both functions throw an internal error.
#pragma once

#include <string_view>

#include "solver/iterative.hpp"

namespace htwave {

/// The ends must be numbers, in the right order.
void require_ordered(const Interval& interval, std::string_view what);
void require_consistent(const Outcome& outcome);

}  // namespace htwave
