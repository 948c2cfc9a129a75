// What interval arithmetic shows of the second derivative of a formula in its first variable.
#pragma once

#include <array>
#include <optional>

#include "formula/expression.hpp"
#include "formula/range.hpp"

namespace htwave {

/// If the formula is a polynomial of degree two at most on `side`: its coefficients in the powers of x - centre.
[[nodiscard]] std::optional<std::array<Range, 3>> quadratic_coefficients(const Expression& formula, const Range& side,
                                                                         double centre);

/// A number c for which the formula less c x^2 is convex on `side`, or minus infinity if none is found.
[[nodiscard]] double least_curvature(const Expression& formula, const Range& side);

}  // namespace htwave
