// Derivatives of formulas in their first variable. A constant that they make is exact, or carries its rounding.
#pragma once

#include <optional>

#include "formula/expression.hpp"

namespace htwave {

/// The derivative, but for single points: that of abs, min and max jumps. Nothing if the formula itself may jump: by a
/// condition or floor that depends on the variable, or at the cut of atan2. A jump at a pole of an operand, as in
/// atan(1/x), shows only to has_bounded_slope(). Nothing for a table of the variable either.
[[nodiscard]] std::optional<Expression> derivative(const Expression& formula);

/// f' / f, where f is not zero. Exponentials, products, quotients and powers cancel, so exp(x^2) gives 2 x.
[[nodiscard]] std::optional<Expression> logarithmic_derivative(const Expression& formula);

/// Whether interval arithmetic shows the formula to be continuous on an interval, with a bounded derivative.
[[nodiscard]] bool has_bounded_slope(const Expression& formula, double lower, double upper);

}  // namespace htwave
