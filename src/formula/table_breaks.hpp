#pragma once

#include <vector>

#include "formula/expression.hpp"

namespace htwave {

/// The increasing places strictly between the ends at which the formula's tables change their piece, as far as their
/// arguments depend on this variable alone. They are where cells should end; no bound rests on them. Where rounding
/// blurs a place, there is one on each side of it.
[[nodiscard]] std::vector<double> table_breaks(const Expression& formula, int variable, double lower, double upper);

}  // namespace htwave
