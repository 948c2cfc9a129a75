#pragma once

#include <string>

#include "function/span.hpp"
#include "function/univariate.hpp"
#include "space/coefficient.hpp"

namespace htwave {

struct CoefficientAim {
  double accuracy = 1e-10;  ///< relative to the function's least value on a cell, or to `scale` if that is larger
  double scale = 0;         ///< 0 for a function that must be positive, whose reciprocal matters as well
  int scan_level = 12;      ///< a black box is sampled on every cell of this level
  std::string name{};       ///< for messages
};

/// Fits a coefficient on cells whose breaks are doubles, so that a jump at a double leaves no error at all.
/// Where the function has no bound, the error is an estimate. Refuses values that are not finite, except at isolated
/// points.
[[nodiscard]] Coefficient resolve_coefficient(const Univariate& f, const Span& span, const CoefficientAim& aim);

/// A number s with |f| >= s times the distance from an end, in units of the span, on the part of it next to that end.
/// It is zero if f vanishes faster, and an estimate unless the rigour stays what it is.
[[nodiscard]] double least_slope(const Univariate& f, const Span& span, const Span& part, int end, Rigour& rigour);

}  // namespace htwave
