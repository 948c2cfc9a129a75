#include "algebra/arithmetic.hpp"

#include <algorithm>
#include <cmath>
#include <limits>
#include <numbers>

namespace htwave {
namespace {

constexpr std::int64_t max_exponent = 3'321'929;  // of two, for 1e1000000
constexpr double epsilon = std::numeric_limits<double>::epsilon();
/// What is left of a sum counts as zero only if it is below this share of every summand.
constexpr double negligible_share = 1e-10;

Scaled power_of_two(long double exponent) {
  if (std::isnan(exponent)) return std::numeric_limits<double>::quiet_NaN();
  exponent = std::clamp<long double>(exponent, -2 * max_exponent, 2 * max_exponent);
  const long double whole = std::floor(exponent);
  return {static_cast<double>(std::exp2(exponent - whole)), static_cast<std::int64_t>(whole)};
}

}  // namespace

bool is_admissible(Scaled value) {
  return std::isfinite(value.mantissa()) && std::abs(value.exponent()) <= max_exponent;
}

Scaled scaled_power(Scaled base, double exponent) {
  const double mantissa = base.mantissa();
  if (mantissa == 0 || !std::isfinite(mantissa)) return std::pow(mantissa, exponent);
  if (base.fits_double()) {
    if (const double plain = std::pow(base.value(), exponent); std::isnormal(plain)) return plain;
  }
  const long double logarithm = std::log2(static_cast<long double>(std::abs(mantissa))) + base.exponent();
  return std::pow(std::copysign(1.0, mantissa), exponent) * power_of_two(logarithm * exponent);
}

Scaled scaled_exp(double exponent) {
  const double plain = std::exp(exponent);
  return std::isnormal(plain) ? plain : power_of_two(exponent * std::numbers::log2e_v<long double>);
}

Rounded::Rounded(Scaled value, Scaled error)
    : sum_(value), error_(error), smallest_(abs(value)), largest_(abs(value)) {}

bool Rounded::is_zero() const {
  const Scaled rest = abs(value());
  return !(2 * epsilon * largest_ < rest) && !(negligible_share * smallest_ < rest + error_) &&
         std::isfinite(rest.mantissa());
}

Rounded& Rounded::operator+=(const Rounded& other) {
  error_ = error_ + other.error();
  const Scaled summand = other.value();
  if (summand.mantissa() == 0) return *this;
  smallest_ = largest_.mantissa() == 0 ? abs(summand) : std::min(smallest_, abs(summand));
  largest_ = std::max(largest_, abs(summand));
  const Scaled total = sum_ + summand;
  if (std::isfinite(total.mantissa())) {
    const Scaled lost = abs(sum_) < abs(summand) ? (summand - total) + sum_ : (sum_ - total) + summand;
    if (correction_.mantissa() != 0) error_ = error_ + epsilon * abs(correction_ + lost);
    correction_ = correction_ + lost;
  }
  sum_ = total;
  return *this;
}

Rounded operator*(const Rounded& a, const Rounded& b) {
  const Scaled x = a.value();
  const Scaled y = b.value();
  const Scaled lost(std::fma(x.mantissa(), y.mantissa(), -(x.mantissa() * y.mantissa())), x.exponent() + y.exponent());
  return {x * y, abs(lost) + abs(x) * b.error() + (abs(y) + b.error()) * a.error()};
}

Rounded rounded_power(const Rounded& base, double exponent) {
  const Scaled value = scaled_power(base.value(), exponent);
  const double relative = (base.error() / abs(base.value())).value();
  const double spread = relative < 1 ? std::expm1(-std::abs(exponent) * std::log1p(-relative)) : HUGE_VAL;
  return {value, abs(value) * (spread + (std::abs(value.mantissa()) == 0.5 ? 0 : epsilon))};
}

}  // namespace htwave
