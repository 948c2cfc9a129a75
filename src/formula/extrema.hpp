#pragma once

#include "formula/expression.hpp"

namespace htwave {

/// But for single points, the least value of a function on an interval lies between `bound` and `attained`, the value
/// at `place`.
struct Minimum {
  double bound = 0;  ///< minus infinity if interval arithmetic finds none, as next to the gap in sin(x)/x
  double attained = 0;
  double place = 0;
};

/// Branch and bound for a formula in its first variable, wherever it is defined. It ends when the two values agree
/// to a few digits, or to rounding, or after a bounded amount of work.
[[nodiscard]] Minimum minimum_of(const Expression& expression, double lower, double upper, double relative_gap);

}  // namespace htwave
