#pragma once

#include <optional>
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
  /// If errors are divided by the root of a weight: the scale holds where that is largest, and falls with its root.
  const Coefficient* weight = nullptr;
  std::array<bool, 2> held{};  ///< the ends at which all functions of finite energy vanish, if there is a pole
  /// For a load: errors count by their integral, relative to that of the function's magnitude. `scale` is not used.
  bool in_l1 = false;
  /// If given, only at these ends may a pole lack an integral. Elsewhere it is refused, unless it is so strong that its
  /// last cell acts as a wall.
  std::optional<std::array<bool, 2>> pole_ends{};
  bool everywhere = false;  ///< the accuracy holds on narrow cells too, whose errors otherwise count for less
};

/// Fits a coefficient, or a factor of a load, on cells whose breaks are doubles, so that a jump at a double leaves no
/// error at all. Where the function has no bound, the error is an estimate. Refuses values that are not finite, except
/// at isolated points.
[[nodiscard]] Coefficient resolve_coefficient(const Univariate& f, const Span& span, const CoefficientAim& aim);

/// The level at which to scan each of `count` different black boxes, so that the work stays bounded.
[[nodiscard]] int scan_level(double count);

}  // namespace htwave
