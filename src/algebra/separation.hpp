// Rewrites an expression in the whole point as a sum of separable terms.
#pragma once

#include "algebra/polynomial.hpp"

namespace htwave {

/// A term that does not separate becomes general if the dimension allows, and is refused otherwise. The work is
/// bounded, so that any input is accepted or refused quickly. `sides` has an entry for each coordinate.
[[nodiscard]] Polynomial separate(const Syntax& root, const Scope& scope, std::span<const Side> sides);

/// The end of a message that refuses a coefficient for its jumps.
inline constexpr std::string_view jump_advice =
    "it may jump only across planes, as (x1<0.5 && x2<0.5) ? 10 : 1 does, and must separate between them; "
    "a jump along a curve needs finite elements on a mesh that follows it";

}  // namespace htwave
