#pragma once

#include <string>

#include "htwave/problem/problem.hpp"

namespace htwave {

/// The message that refuses an exponent in this problem, or nothing if the problem's other parts allow one.
[[nodiscard]] std::string obstacle_to_exponent(const Problem& problem);

}  // namespace htwave
