#pragma once

#include <functional>
#include <string>

#include "wavelet/piecewise.hpp"

namespace htwave {

/// The interval of one coordinate, as the image of [0, 1].
struct Span {
  double lower = 0;
  double upper = 1;

  [[nodiscard]] double length() const { return upper - lower; }
  /// The point at the fraction t of a cell. Both ends of the interval are met exactly.
  [[nodiscard]] double at(const Cell& cell, double t) const;
  /// The finest level whose cells doubles still tell apart everywhere in the interval.
  [[nodiscard]] int finest_level() const;
};

struct Resolution {
  double accuracy = 1e-10;  ///< relative error to aim for
  int scan_level = 12;      ///< every cell of this level is sampled, so that narrow features are found
  bool in_l2 = false;       ///< measure the error in L2 rather than L1
  std::string name{};       ///< of the function, for messages
};

/// A function of one coordinate, moved to [0, 1]. All but the exponent is in units of 2^exponent.
struct Resolved {
  Piecewise function = Piecewise::linear(1);
  int exponent = 0;
  double error = 0;     ///< estimated from the samples, in the norm asked for
  double smallest = 1;  ///< of all samples
  double largest = 1;
};

/// Adaptive piecewise polynomial approximation of a black box. Refuses values that are not finite, except at
/// isolated points. Stops refining at 2^17 cells, where the error says what was reached.
[[nodiscard]] Resolved resolve(const std::function<double(double)>& f, const Span& span, const Resolution& resolution);

}  // namespace htwave
