// Interval arithmetic: Boost.Interval, with directed rounding that leaves the processor's rounding mode alone.
#pragma once

#include <algorithm>
#include <bit>
#include <boost/numeric/interval/arith.hpp>
#include <boost/numeric/interval/arith2.hpp>
#include <boost/numeric/interval/checking.hpp>
#include <boost/numeric/interval/interval.hpp>
#include <boost/numeric/interval/policies.hpp>
#include <boost/numeric/interval/utility.hpp>
#include <cmath>
#include <cstdint>
#include <limits>

#include "core/floating_point.hpp"

namespace htwave {

inline constexpr double infinity = std::numeric_limits<double>::infinity();

/// Rounds to nearest, finds the sign of the error exactly, and steps to the next double if that sign requires it.
/// Exact results stay exact, so that x (1 - x) is not negative on [0, 1]. Switching the rounding mode instead would
/// affect the C library, and compilers do not respect it.
struct DirectedRounding {
  using unprotected_rounding = DirectedRounding;

  template <class Number>
  static double conv_down(Number x) {
    return static_cast<double>(x);
  }
  template <class Number>
  static double conv_up(Number x) {
    return static_cast<double>(x);
  }
  static double add_up(double a, double b) {
    const double sum = a + b;
    const double share = sum - a;
    return above(sum, (a - (sum - share)) + (b - share));
  }
  static double mul_up(double a, double b) {
    const double product = a * b;
    if (std::abs(product) < smallest_with_exact_error) return above_tiny(product, a, b);
    return above(product, std::fma(a, b, -product));
  }
  static double div_up(double a, double b) {
    const double quotient = a / b;
    if (std::isinf(b)) return 0;
    if (std::min(std::abs(quotient), std::abs(a)) < smallest_with_exact_error) return above_tiny(quotient, a, b);
    return above(quotient, std::fma(-quotient, b, a) * std::copysign(1.0, b));
  }
  static double add_down(double a, double b) { return -add_up(-a, -b); }
  static double sub_up(double a, double b) { return add_up(a, -b); }
  static double sub_down(double a, double b) { return -add_up(-a, b); }
  static double mul_down(double a, double b) { return -mul_up(-a, b); }
  static double div_down(double a, double b) { return -div_up(-a, b); }
  static double sqrt_up(double a) {
    const double root = std::sqrt(a);
    return mul_down(root, root) < a ? next(root) : root;
  }
  static double sqrt_down(double a) {
    const double root = std::sqrt(a);
    return mul_up(root, root) > a ? -next(-root) : root;
  }
  static double median(double a, double b) { return a / 2 + b / 2; }

 private:
  /// Below this the error of a product may underflow.
  static constexpr double smallest_with_exact_error = 0x1p-960;

  static double next(double x) {
    if (x == 0) return std::numeric_limits<double>::denorm_min();
    return x == infinity ? x : std::bit_cast<double>(std::bit_cast<std::int64_t>(x) + (x > 0 ? 1 : -1));
  }
  /// The least double at or above rounded + error. After an overflow the error is not a number.
  static double above(double rounded, double error) { return error <= 0 ? rounded : next(rounded); }
  /// For a product or quotient of a and b, whose sign it keeps.
  static double above_tiny(double rounded, double a, double b) {
    if (a == 0 || b == 0) return 0;
    return std::signbit(a) != std::signbit(b) && rounded == 0 ? 0 : next(rounded);
  }
};

/// A closed interval of real numbers. It may be unbounded, and it is empty if its ends are NaN.
using Range = boost::numeric::interval<
    double,
    boost::numeric::interval_lib::policies<DirectedRounding, boost::numeric::interval_lib::checking_base<double>>>;

[[nodiscard]] inline bool is_bounded(const Range& range) {
  return std::isfinite(range.lower()) && std::isfinite(range.upper());
}

/// From the double below x to the one above it.
[[nodiscard]] inline Range with_neighbours(double x) {
  return {std::nextafter(x, -infinity), std::nextafter(x, infinity)};
}

/// The largest distance from `value` to a number in the range; infinite if either is not finite.
[[nodiscard]] inline double distance_bound(const Range& range, double value) {
  return is_bounded(range) && std::isfinite(value) ? norm(range - value) : infinity;
}

}  // namespace htwave
