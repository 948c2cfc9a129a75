#include "problem/arithmetic.hpp"

#include <algorithm>
#include <array>
#include <cmath>
#include <limits>
#include <numbers>

namespace htwave {
namespace {

constexpr std::int64_t max_exponent = 3'321'929;  // of two, for 1e1000000

Scaled power_of_two(long double exponent) {
  if (std::isnan(exponent)) return std::numeric_limits<double>::quiet_NaN();
  exponent = std::clamp<long double>(exponent, -2 * max_exponent, 2 * max_exponent);
  const long double whole = std::floor(exponent);
  return {static_cast<double>(std::exp2(exponent - whole)), static_cast<std::int64_t>(whole)};
}

constexpr std::array<MathFunction, 30> functions{{
    {"sin", [](double x) { return std::sin(x); }},
    {"cos", [](double x) { return std::cos(x); }},
    {"tan", [](double x) { return std::tan(x); }},
    {"asin", [](double x) { return std::asin(x); }},
    {"acos", [](double x) { return std::acos(x); }},
    {"atan", [](double x) { return std::atan(x); }},
    {"sinh", [](double x) { return std::sinh(x); }},
    {"cosh", [](double x) { return std::cosh(x); }},
    {"tanh", [](double x) { return std::tanh(x); }},
    {"asinh", [](double x) { return std::asinh(x); }},
    {"acosh", [](double x) { return std::acosh(x); }},
    {"atanh", [](double x) { return std::atanh(x); }},
    {"exp", [](double x) { return std::exp(x); }},
    {"log", [](double x) { return std::log(x); }},
    {"ln", [](double x) { return std::log(x); }},
    {"log2", [](double x) { return std::log2(x); }},
    {"log10", [](double x) { return std::log10(x); }},
    {"sqrt", [](double x) { return std::sqrt(x); }},
    {"cbrt", [](double x) { return std::cbrt(x); }},
    {"abs", [](double x) { return std::abs(x); }},
    {"sign", [](double x) { return x == 0 || std::isnan(x) ? x : std::copysign(1.0, x); }},
    {"floor", [](double x) { return std::floor(x); }},
    {"ceil", [](double x) { return std::ceil(x); }},
    {"rint", [](double x) { return std::floor(x + 0.5); }},
    {"erf", [](double x) { return std::erf(x); }},
    {"erfc", [](double x) { return std::erfc(x); }},
    {"atan2", nullptr, [](double y, double x) { return std::atan2(y, x); }},
    {"mod", nullptr, [](double x, double y) { return x - y * std::floor(x / y); }},
    // Unlike std::fmin and std::fmax, these two let a NaN be seen.
    {"min", nullptr, [](double x, double y) { return std::isnan(y) ? y : std::min(x, y); }},
    {"max", nullptr, [](double x, double y) { return std::isnan(y) ? y : std::max(x, y); }},
}};

}  // namespace

std::span<const MathFunction> math_functions() { return functions; }

const MathFunction* find_math_function(std::string_view name) {
  const auto* found = std::find_if(functions.begin(), functions.end(), [&](const auto& f) { return f.name == name; });
  return found == functions.end() ? nullptr : found;
}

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

Scaled cancelling_sum(Scaled a, Scaled b) {
  const Scaled sum = a + b;
  const bool only_rounding = std::abs((sum / a).value()) <= 2 * std::numeric_limits<double>::epsilon();
  return only_rounding ? Scaled{} : sum;
}

}  // namespace htwave
