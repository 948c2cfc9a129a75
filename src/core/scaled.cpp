#include "htwave/core/scaled.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

namespace htwave {
namespace {

double shifted(double mantissa, std::int64_t exponent) {
  return std::ldexp(mantissa, static_cast<int>(std::clamp<std::int64_t>(exponent, -4096, 4096)));
}

}  // namespace

Scaled::Scaled(double value, std::int64_t exponent) {
  int shift = 0;
  mantissa_ = std::frexp(value, &shift);
  exponent_ = mantissa_ == 0 || !std::isfinite(value) ? 0 : exponent + shift;
}

Scaled Scaled::power_of_two(double power) {
  const double whole = std::floor(power);
  return {std::exp2(power - whole), static_cast<std::int64_t>(whole)};
}

double Scaled::value() const { return shifted(mantissa_, exponent_); }

bool Scaled::fits_double() const { return mantissa_ == 0 || std::isnormal(value()); }

Scaled operator+(Scaled a, Scaled b) {
  if (a.mantissa_ == 0) return b;
  if (b.mantissa_ == 0) return a;
  if (a.exponent_ < b.exponent_) std::swap(a, b);
  return {a.mantissa_ + shifted(b.mantissa_, b.exponent_ - a.exponent_), a.exponent_};
}

}  // namespace htwave
