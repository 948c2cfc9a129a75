#pragma once

#include <string>

#include "htwave/core/scaled.hpp"
#include "htwave/solver/progress.hpp"

namespace htwave {

enum class Rounding { nearest, down, up };

/// The number as d.ddde+xx with `digits` significant digits, from 1 to 17, also outside the range of a double.
/// With the defaults, a double reads back exactly.
[[nodiscard]] std::string to_text(Scaled number, int digits = 17, Rounding rounding = Rounding::nearest);

/// "[lower, upper]", rounded outwards.
[[nodiscard]] std::string to_text(const Interval& interval, int digits);

}  // namespace htwave
