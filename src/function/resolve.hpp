#pragma once

#include <string>

#include "basis/piecewise.hpp"
#include "core/rigour.hpp"
#include "function/span.hpp"
#include "function/univariate.hpp"

namespace htwave {

struct Resolution {
  double accuracy = 1e-10;    ///< relative error to aim for
  int scan_level = 12;        ///< a black box is sampled on every cell of this level, so that narrow features are found
  bool in_l2 = false;         ///< aim in L2 rather than L1
  std::string name{};         ///< of the function, for messages
  double range_accuracy = 0;  ///< if positive, a formula's least and largest value are enclosed to this relative gap
};

/// A function of one coordinate, moved to [0, 1]. All but the exponent is in units of 2^exponent.
struct Resolved {
  Piecewise function = Piecewise::linear(1);
  int exponent = 0;
  double l1_error = 0;
  double l2_error = 0;
  double smallest = 1;  ///< from samples, unless the range was asked for
  double largest = 1;
  Rigour rigour = Rigour::enclosed;
};

/// Adaptive piecewise polynomial approximation. Refuses values that are not finite, except at isolated points.
/// Stops refining at 2^17 cells, where the errors say what was reached.
[[nodiscard]] Resolved resolve(const Univariate& f, const Span& span, const Resolution& resolution);

/// The level at which to scan each of `count` different black boxes, so that the work stays bounded.
[[nodiscard]] int scan_level(double count);

}  // namespace htwave
