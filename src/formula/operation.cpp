#include "formula/operation.hpp"

#include <algorithm>
#include <boost/math/special_functions/erf.hpp>
#include <cmath>
#include <limits>

namespace htwave {
namespace {

/// Boost computes it in extended precision.
double inverse_erf(double a) {
  if (std::abs(a) < 1) return boost::math::erf_inv(a);
  return std::abs(a) == 1 ? a * std::numeric_limits<double>::infinity() : std::numeric_limits<double>::quiet_NaN();
}

}  // namespace

double value_of(Operation operation, double a, double b, double c) {
  switch (operation) {
    case Operation::negate:
      return -a;
    case Operation::abs:
      return std::abs(a);
    case Operation::floor:
      return std::floor(a);
    case Operation::sqrt:
      return std::sqrt(a);
    case Operation::cbrt:
      return std::cbrt(a);
    case Operation::exp:
      return std::exp(a);
    case Operation::log:
      return std::log(a);
    case Operation::log2:
      return std::log2(a);
    case Operation::log10:
      return std::log10(a);
    case Operation::sin:
      return std::sin(a);
    case Operation::cos:
      return std::cos(a);
    case Operation::tan:
      return std::tan(a);
    case Operation::asin:
      return std::asin(a);
    case Operation::acos:
      return std::acos(a);
    case Operation::atan:
      return std::atan(a);
    case Operation::sinh:
      return std::sinh(a);
    case Operation::cosh:
      return std::cosh(a);
    case Operation::tanh:
      return std::tanh(a);
    case Operation::asinh:
      return std::asinh(a);
    case Operation::acosh:
      return std::acosh(a);
    case Operation::atanh:
      return std::atanh(a);
    case Operation::erf:
      return std::erf(a);
    case Operation::erfc:
      return std::erfc(a);
    case Operation::erfinv:
      return inverse_erf(a);
    case Operation::add:
      return a + b;
    case Operation::subtract:
      return a - b;
    case Operation::multiply:
      return a * b;
    case Operation::divide:
      return a / (b + 0.0);  // intervals know no -0
    case Operation::power:
      return b == 2 ? a * a : std::pow(a, b);
    case Operation::atan2:
      return std::atan2(a, b);
    case Operation::min:  // unlike std::fmin and std::fmax, these two let a NaN be seen
      return std::isnan(b) ? b : std::min(a, b);
    case Operation::max:
      return std::isnan(b) ? b : std::max(a, b);
    case Operation::less:
      return a < b ? 1 : 0;
    case Operation::less_equal:
      return a <= b ? 1 : 0;
    case Operation::equal:
      return a == b ? 1 : 0;
    case Operation::select:
      return a != 0 ? b : c;
    case Operation::constant:
    case Operation::variable:
    case Operation::table:
      break;
  }
  return std::numeric_limits<double>::quiet_NaN();
}

}  // namespace htwave
