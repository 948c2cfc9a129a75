// The recurrences are those of automatic differentiation. Run on intervals, they hold at every point of the box.
#include "formula/taylor.hpp"

#include <numbers>

namespace htwave {
namespace {

constexpr double largest_multiplied_power = 64;

Taylor of(Operation operation, const Taylor& a, const Taylor& b) { return taylor_of(operation, a, b, b); }
Taylor of(Operation operation, const Taylor& a) { return taylor_of(operation, a, a, a); }
Taylor number(const Range& value) { return Taylor::constant({value}, taylor_terms); }
Taylor squared(const Taylor& a) { return of(Operation::power, a, number(2.0)); }

/// A function with the given values, whose other entries are yet to be set.
Taylor started(const Values& values, int valid, int nonzero = taylor_terms) {
  Taylor result = Taylor::constant(values, valid);
  result.nonzero = nonzero;
  return result;
}

Taylor rough(const Values& values) { return started(values, 1); }

/// Either of two functions. `valid` says how smooth the change between them is.
Taylor either(const Values& values, const Taylor& a, const Taylor& b, int valid) {
  Taylor result = started(values, std::min({valid, a.valid, b.valid}), std::max(a.nonzero, b.nonzero));
  for (int k = 1; k < result.valid; ++k) result[k] = hull(a[k], b[k]);
  return result;
}

Taylor sum(const Values& values, const Taylor& a, double sign, const Taylor& b) {
  Taylor result = started(values, std::min(a.valid, b.valid), std::max(a.nonzero, b.nonzero));
  for (int k = 1; k < std::min(result.valid, result.nonzero); ++k) result[k] = sign > 0 ? a[k] + b[k] : a[k] - b[k];
  return result;
}

Taylor product(const Values& values, const Taylor& a, const Taylor& b) {
  Taylor result = started(values, std::min(a.valid, b.valid), std::min(a.nonzero + b.nonzero - 1, taylor_terms));
  for (int k = 1; k < std::min(result.valid, result.nonzero); ++k) {
    for (int j = std::max(0, k - b.nonzero + 1); j <= std::min(k, a.nonzero - 1); ++j) result[k] += a[j] * b[k - j];
  }
  return result;
}

Taylor quotient(const Values& values, const Taylor& a, const Taylor& b) {
  if (zero_in(b[0])) return rough(values);
  Taylor result = started(values, std::min(a.valid, b.valid), b.is_constant() ? a.nonzero : taylor_terms);
  for (int k = 1; k < std::min(result.valid, result.nonzero); ++k) {
    Range rest = a[k];
    for (int j = 1; j <= std::min(k, b.nonzero - 1); ++j) rest -= b[j] * result[k - j];
    result[k] = rest / b[0];
  }
  return result;
}

/// Entry k of a function whose derivative is `slope` times that of u.
Range chain_rule(const Taylor& u, const Taylor& slope, int k) {
  Range entry(0.0);
  for (int j = 1; j <= std::min(k, u.nonzero - 1); ++j) entry += static_cast<double>(j) * u[j] * slope[k - j];
  return entry / static_cast<double>(k);
}

Taylor integrated(const Values& values, const Taylor& u, const Taylor& slope) {
  if (slope.may_be_undefined || !is_bounded(slope[0])) return rough(values);
  Taylor result = started(values, std::min(u.valid, slope.valid + 1));
  for (int k = 1; k < result.valid; ++k) result[k] = chain_rule(u, slope, k);
  return result;
}

/// A function y of u with y' = p u' and p' = sign y u', where p starts from `partner`.
Taylor with_partner(const Values& values, const Taylor& u, const Range& partner, double sign) {
  Taylor result = started(values, u.valid);
  Taylor slope = started({partner}, u.valid);
  for (int k = 1; k < result.valid; ++k) {
    result[k] = chain_rule(u, slope, k);
    slope[k] = sign * chain_rule(u, result, k);
  }
  return result;
}

Taylor exponential(const Values& values, const Taylor& u) {
  Taylor result = started(values, u.valid);
  for (int k = 1; k < result.valid; ++k) result[k] = chain_rule(u, result, k);
  return result;
}

Range two_over_root_pi() { return 2 * std::numbers::inv_sqrtpi * Range(1 - 0x1p-52, 1 + 0x1p-52); }

/// From y' = exp(y^2) u' sqrt(pi) / 2, where each entry needs only the earlier ones.
Taylor inverse_error_function(const Values& values, const Taylor& u) {
  if (!is_bounded(values.range)) return rough(values);
  Taylor result = started(values, 1);
  for (; result.valid < u.valid; ++result.valid)
    result[result.valid] = chain_rule(u, of(Operation::exp, squared(result)), result.valid) / two_over_root_pi();
  return result;
}

/// u^exponent, from u y' = exponent y u'.
Taylor real_power(const Values& values, const Taylor& u, const Range& exponent) {
  if (zero_in(u[0])) return rough(values);
  Taylor result = started(values, u.valid);
  for (int k = 1; k < result.valid; ++k) {
    for (int j = 1; j <= std::min(k, u.nonzero - 1); ++j)
      result[k] += (exponent * static_cast<double>(j) - static_cast<double>(k - j)) * u[j] * result[k - j];
    result[k] /= static_cast<double>(k) * u[0];
  }
  return result;
}

Taylor power(const Values& values, const Taylor& base, const Taylor& exponent) {
  if (!exponent.is_constant()) {
    if (!(base[0].lower() > 0)) return rough(values);
    return exponential(values, of(Operation::multiply, exponent, of(Operation::log, base)));
  }
  const double whole = exponent[0].lower();
  if (!singleton(exponent[0]) || whole != std::floor(whole) || whole < 0 || whole > largest_multiplied_power)
    return real_power(values, base, exponent[0]);
  if (whole <= 1) return whole == 0 ? Taylor::constant(values, base.valid) : base;
  if (std::fmod(whole, 2) == 1) return product(values, base, of(Operation::power, base, number(whole - 1)));
  const Taylor half = whole == 2 ? base : of(Operation::power, base, number(whole / 2));
  return product(values, half, half);
}

Taylor inverse_root(const Taylor& u) { return of(Operation::power, u, number(-0.5)); }
Taylor plus_square(double constant, double sign, const Taylor& u) {
  return of(sign > 0 ? Operation::add : Operation::subtract, number(constant), squared(u));
}

/// The derivative of a function of one operand, at u.
Taylor slope_of(Operation operation, const Taylor& u) {
  const auto times = [](const Range& factor, const Taylor& a) { return of(Operation::multiply, number(factor), a); };
  const auto inverse = [](const Taylor& a) { return of(Operation::divide, number(1.0), a); };
  const auto inverse_square = [&](Operation inner) { return of(Operation::power, of(inner, u), number(-2.0)); };
  switch (operation) {
    case Operation::log:
      return inverse(u);
    case Operation::log2:
    case Operation::log10:
      return inverse(times(range_of(Operation::log, operation == Operation::log2 ? 2.0 : 10.0), u));
    case Operation::tan:
      return inverse_square(Operation::cos);
    case Operation::tanh:
      return inverse_square(Operation::cosh);
    case Operation::asin:
    case Operation::acos:
      return times(operation == Operation::asin ? 1.0 : -1.0, inverse_root(plus_square(1, -1, u)));
    case Operation::atan:
    case Operation::atanh:
      return inverse(plus_square(1, operation == Operation::atan ? 1 : -1, u));
    case Operation::asinh:
    case Operation::acosh:
      return inverse_root(plus_square(operation == Operation::asinh ? 1 : -1, 1, u));
    default:  // erf and erfc
      return times(operation == Operation::erf ? two_over_root_pi() : -two_over_root_pi(),
                   of(Operation::exp, plus_square(0, -1, u)));
  }
}

Taylor angle(const Values& values, const Taylor& y, const Taylor& x) {
  if (!(x[0].lower() > 0) && zero_in(y[0])) return rough(values);
  Taylor result = x[0].lower() > 0 ? of(Operation::atan, of(Operation::divide, y, x))
                                   : of(Operation::negate, of(Operation::atan, of(Operation::divide, x, y)));
  result[0] = values.range;
  return result;
}

/// The larger of two functions, or with a negative sign the smaller. Where they cross it has a kink.
Taylor extreme(const Values& values, const Taylor& a, const Taylor& b, double sign) {
  const Range lead = sign * (a[0] - b[0]);
  if (lead.lower() >= 0) return a;
  if (lead.upper() <= 0) return b;
  Taylor result = either(values, a, b, 2);
  result.nonzero = taylor_terms;
  return result;
}

// Functions that only touch, one of them strictly gaining on the other, do so on the box's boundary alone.
Taylor comparison(Operation operation, const Values& values, const Taylor& a, const Taylor& b) {
  const int valid = std::min(a.valid, b.valid);
  if (values.is_decided()) return Taylor::constant(values, taylor_terms);
  if (operation != Operation::equal && valid > 1 && !zero_in(a[1] - b[1])) {
    if (a[0].upper() <= b[0].lower()) return number(1.0);
    if (a[0].lower() >= b[0].upper()) return number(0.0);
  }
  return rough(values);
}

}  // namespace

Taylor Taylor::constant(const Values& values, int terms) {
  Taylor result{.valid = terms, .may_be_undefined = values.may_be_undefined};
  result[0] = values.range;
  return result;
}

Taylor taylor_of(Operation operation, const Taylor& a, const Taylor& b, const Taylor& c) {
  const Values values = values_of(operation, a.values(), b.values(), c.values());
  const int count = operand_count(operation);
  if (operation == Operation::select && a.values().is_decided()) return a[0].lower() != 0 ? b : c;
  if (a.is_constant() && (count < 2 || b.is_constant()) && (count < 3 || c.is_constant()))
    return Taylor::constant(values, a.valid);
  if (is_comparison(operation)) return comparison(operation, values, a, b);
  if (values.may_be_undefined) return rough(values);
  if (singleton(values.range)) return number(values.range);
  switch (operation) {
    case Operation::negate:
      return sum(values, number(0.0), -1, a);
    case Operation::abs:
      return extreme(values, a, of(Operation::negate, a), 1);
    case Operation::floor:
      return rough(values);
    case Operation::sqrt:
      return real_power(values, a, 0.5);
    case Operation::cbrt:
      return real_power(values, a, Range(1.0) / 3.0);
    case Operation::exp:
      return exponential(values, a);
    case Operation::erfinv:
      return inverse_error_function(values, a);
    case Operation::sin:
      return with_partner(values, a, range_of(Operation::cos, a[0]), -1);
    case Operation::cos:
      return with_partner(values, a, -range_of(Operation::sin, a[0]), -1);
    case Operation::sinh:
    case Operation::cosh:
      return with_partner(values, a, range_of(operation == Operation::sinh ? Operation::cosh : Operation::sinh, a[0]),
                          1);
    case Operation::add:
    case Operation::subtract:
      return sum(values, a, operation == Operation::add ? 1 : -1, b);
    case Operation::multiply:
      return product(values, a, b);
    case Operation::divide:
      return quotient(values, a, b);
    case Operation::power:
      return power(values, a, b);
    case Operation::atan2:
      return angle(values, a, b);
    case Operation::min:
    case Operation::max:
      return extreme(values, a, b, operation == Operation::max ? 1 : -1);
    case Operation::select:
      // A condition that does not change along the direction picks one function on each line.
      return a.is_constant() ? either(values, b, c, taylor_terms) : rough(values);
    default:
      return integrated(values, a, slope_of(operation, a));
  }
}

}  // namespace htwave
