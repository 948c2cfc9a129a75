// How fast a function of one coordinate grows towards a pole, or away from a zero.
#pragma once

#include "core/rigour.hpp"
#include "function/span.hpp"
#include "function/univariate.hpp"

namespace htwave {

/// The order of a pole is read from samples that start this many cell widths away, where its exact place does not
/// matter.
inline constexpr double first_pole_probe = 0x1p12;

/// The least p with which f grows like distance^-p towards a narrow cell of the span, on its steeper side, or 0.
[[nodiscard]] double pole_order(const std::function<double(double)>& f, const Span& span, const Span& cell);

/// A number s with f >= s times the distance from an end to the `power` 1 or 2, on the part of the span next to that
/// end. Distances are in units of the span. It is zero if f vanishes faster, and an estimate unless the rigour stays
/// what it is.
[[nodiscard]] double least_growth(const Univariate& f, const Span& span, const Span& part, int end, int power,
                                  Rigour& rigour);

}  // namespace htwave
