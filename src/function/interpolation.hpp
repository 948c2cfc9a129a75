// Interpolation at Gauss points on a cell, with its error bounded from Taylor coefficients. See docs/bound.md.
#pragma once

#include "basis/legendre.hpp"
#include "formula/taylor.hpp"
#include "function/span.hpp"

namespace htwave {

/// Encloses the points at the fractions t of a cell; by default, the whole cell.
[[nodiscard]] Range enclose(const Span& span, const Cell& cell, const Range& t = {0.0, 1.0});
[[nodiscard]] Range enclose_gauss_point(const Span& span, const Cell& cell, Size points, Size number);
[[nodiscard]] Range enclose_length(const Span& span, const Cell& cell);

/// Bounds the root mean square of the error on a cell, given the function's Taylor coefficients there for a step of
/// the cell's length. Infinite if they do not reach far enough.
[[nodiscard]] double interpolation_error(const Taylor& series, Size points);

}  // namespace htwave
