#include "solver/consistency.hpp"

#include <cmath>

#include "core/contradiction.hpp"

namespace htwave {

void require_ordered(const Interval& interval, std::string_view what) {
  const auto [lower, upper] = interval;
  if (std::isnan(lower.mantissa()) || std::isnan(upper.mantissa()) || upper < lower)
    contradiction("{} is at least {} and at most {}", what, lower.value(), upper.value());
}

void require_consistent(const Outcome& outcome) {
  require_ordered({outcome.error_lower, outcome.error_upper}, "the error");
  require_ordered(outcome.energy, "the energy");
  if (!std::isfinite(outcome.integral.mantissa()))
    contradiction("the result's integral is {}", outcome.integral.value());
  for (const Eigenvalue& eigenvalue : outcome.eigenvalues)
    require_ordered({eigenvalue.lower, eigenvalue.upper}, "an eigenvalue");
}

}  // namespace htwave
