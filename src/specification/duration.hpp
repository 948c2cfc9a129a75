#pragma once

#include <string_view>

#include "algebra/syntax.hpp"

namespace htwave {

/// The seconds in one of SLURM's forms MM:SS, HH:MM:SS, D-HH, D-HH:MM and D-HH:MM:SS, or in a constant formula. A
/// plain number counts seconds, not minutes as in SLURM. Refuses a negative time.
[[nodiscard]] double parse_duration(std::string_view text, const Scope& scope);

}  // namespace htwave
