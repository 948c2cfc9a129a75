#include "formula/values.hpp"

#include <numbers>

namespace htwave {
namespace {

constexpr double largest = std::numeric_limits<double>::max();
constexpr double smallest = std::numeric_limits<double>::min();
constexpr double largest_repeated_power = 16;
/// A range below this width holds at most one zero of the sine, or of the cosine.
constexpr double below_half_period = 3;

const Values undefined{Range::empty(), true};
const Range zero_or_one(0.0, 1.0);

/// Holds the true value of a library function that returned `value`. Zero is exact unless the function underflows.
Range around(double value, Operation operation) {
  if (std::isinf(value)) return value > 0 ? Range(largest, infinity) : Range(-infinity, -largest);
  const bool underflows = operation == Operation::exp || operation == Operation::erfc || operation == Operation::power;
  if (value == 0) return {0.0, underflows ? smallest : 0.0};
  const double error = std::max(library_error(operation) * std::abs(value), std::abs(value) < smallest ? smallest : 0);
  return value > 0 ? Range(std::max(value - error, 0.0), value + error)
                   : Range(value - error, std::min(value + error, 0.0));
}

/// Of a function that is monotone on `a`.
Range between_ends(Operation operation, const Range& a, double second = 0) {
  const auto at = [&](double x) {
    if (x == 0 && operation == Operation::exp) return Range(1.0);
    if (operation == Operation::power && (x == 1 || (x == 0 && second > 0))) return Range(x);
    return around(value_of(operation, x, second), operation);
  };
  return singleton(a) ? at(a.lower()) : hull(at(a.lower()), at(a.upper()));
}

/// Of a function that is defined and monotone on `domain`.
Values on_domain(Operation operation, const Range& a, const Range& domain, double second = 0) {
  const Range inside = intersect(a, domain);
  if (empty(inside)) return undefined;
  // Adding zero turns -0 into 0, which matters to a negative power.
  return {between_ends(operation, {inside.lower() + 0.0, inside.upper() + 0.0}, second), !subset(a, domain)};
}

Range wave(Operation operation, const Range& a) {
  const Range all(-1.0, 1.0);
  if (!(width(a) < 2 * below_half_period)) return all;
  if (width(a) >= below_half_period) {
    const double middle = median(a);
    if (middle == a.lower() || middle == a.upper()) return all;
    return hull(wave(operation, {a.lower(), middle}), wave(operation, {middle, a.upper()}));
  }
  Range result = between_ends(operation, a);
  if (!singleton(a)) {
    const auto slope = [&](double x) { return operation == Operation::sin ? std::cos(x) : -std::sin(x); };
    const double first = slope(a.lower());
    const double last = slope(a.upper());
    if (first > 0 && last < 0) result = hull(result, 1.0);
    if (first < 0 && last > 0) result = hull(result, -1.0);
  }
  return intersect(result, all);
}

Range tangent(const Range& a) {
  const bool has_pole = !(width(a) < below_half_period) || zero_in(wave(Operation::cos, a));
  return has_pole ? Range::whole() : between_ends(Operation::tan, a);
}

/// As in double precision, a number divided by zero is infinite; exp(-1/0) is then 0.
Values quotient(const Range& a, const Range& b) {
  const bool indefinite = zero_in(a) && zero_in(b);
  if (b.lower() != 0 || b.upper() != 0) return {a / b, indefinite};
  if (indefinite) return singleton(a) ? undefined : Values{Range::whole(), true};
  return {around(std::copysign(infinity, a.lower()), Operation::divide)};
}

Values constant_power(const Range& base, double exponent) {
  if (exponent == 0) return {1.0};
  const Range positive(0.0, infinity);
  if (exponent != std::floor(exponent)) return on_domain(Operation::power, base, positive, exponent);
  if (exponent < 0) return quotient(1.0, constant_power(base, -exponent).range);
  if (exponent <= largest_repeated_power) return {pow(base, static_cast<int>(exponent))};
  if (std::fmod(exponent, 2) == 0) return {between_ends(Operation::power, abs(base), exponent)};
  const auto odd = [&](double x) {
    return std::copysign(1.0, x) * between_ends(Operation::power, std::abs(x), exponent);
  };
  return {hull(odd(std::max(base.lower(), -largest)), odd(std::min(base.upper(), largest)))};
}

Values power(const Range& base, const Range& exponent) {
  if (singleton(exponent)) return constant_power(base, exponent.lower());
  const Range size = range_of(Operation::exp, exponent * range_of(Operation::log, abs(base)));
  // A negative base has a power only where the exponent is whole, and then of zero_or_one sign.
  return base.lower() >= 0 ? Values{size} : Values{hull(size, -size), true};
}

Range angle(const Range& y, const Range& x) {
  const Range quarter = around(std::numbers::pi / 2, Operation::atan2);
  if (x.lower() > 0) return range_of(Operation::atan, y / x);
  if (!zero_in(y)) return std::copysign(1.0, y.lower()) * quarter - range_of(Operation::atan, x / y);
  return hull(-2.0 * quarter, 2.0 * quarter);
}

Range compared(Operation operation, const Values& a, const Values& b) {
  const Range& x = a.range;
  const Range& y = b.range;
  bool may_hold = operation == Operation::less ? x.lower() < y.upper() : x.lower() <= y.upper();
  bool may_fail = operation == Operation::less ? x.upper() >= y.lower() : x.upper() > y.lower();
  if (operation == Operation::equal) {
    may_hold = overlap(x, y);
    may_fail = !singleton(x) || !equal(x, y);
  }
  may_fail = may_fail || a.may_be_undefined || b.may_be_undefined;
  return may_hold ? (may_fail ? zero_or_one : Range(1.0)) : Range(0.0);
}

/// For operands that are defined everywhere.
Values arithmetic(Operation operation, const Range& a, const Range& b) {
  switch (operation) {
    case Operation::negate:
      return {-a};
    case Operation::abs:
      return {abs(a)};
    case Operation::floor:
      return {{std::floor(a.lower()), std::floor(a.upper())}};
    case Operation::sqrt:
      return a.upper() < 0 ? undefined : Values{sqrt(a), a.lower() < 0};
    case Operation::log:
    case Operation::log2:
    case Operation::log10:
      return on_domain(operation, a, {0.0, infinity});
    case Operation::asin:
    case Operation::acos:
    case Operation::atanh:
    case Operation::erfinv:
      return on_domain(operation, a, {-1.0, 1.0});
    case Operation::acosh:
      return on_domain(operation, a, {1.0, infinity});
    case Operation::sin:
    case Operation::cos:
      return {wave(operation, a)};
    case Operation::tan:
      return {tangent(a)};
    case Operation::cosh:
      return {max(between_ends(operation, abs(a)), 1.0)};
    case Operation::tanh:
    case Operation::erf:
      return {intersect(between_ends(operation, a), Range(-1.0, 1.0))};
    case Operation::add:
      return {a + b};
    case Operation::subtract:
      return {a - b};
    case Operation::multiply:
      return {a * b};
    case Operation::divide:
      return quotient(a, b);
    case Operation::power:
      return power(a, b);
    case Operation::atan2:
      return {angle(a, b)};
    case Operation::min:
      return {min(a, b)};
    case Operation::max:
      return {max(a, b)};
    default:
      return {between_ends(operation, a)};
  }
}

}  // namespace

Values values_of(Operation operation, const Values& a, const Values& b, const Values& c) {
  if (is_comparison(operation)) return {compared(operation, a, b)};
  if (operation == Operation::select) {
    if (a.is_decided()) return a.range.lower() != 0 ? b : c;
    return {hull(b.range, c.range), b.may_be_undefined || c.may_be_undefined};
  }
  const bool binary = operand_count(operation) == 2;
  const bool is_undefined = empty(a.range) || (binary && empty(b.range));
  Values result = is_undefined ? undefined : arithmetic(operation, a.range, b.range);
  result.may_be_undefined = result.may_be_undefined || a.may_be_undefined || (binary && b.may_be_undefined);
  // As in C, x^0 and 1^x are 1 even where x is undefined.
  if (operation == Operation::power &&
      ((a.may_be_undefined && zero_in(b.range)) || (b.may_be_undefined && in(1.0, a.range)))) {
    result.range = hull(result.range, 1.0);
  }
  return result;
}

}  // namespace htwave
