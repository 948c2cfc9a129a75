#include "formula/derivative.hpp"

#include <cmath>
#include <numbers>
#include <vector>

#include "formula/encloser.hpp"

namespace htwave {
namespace {

/// Bounds the work on a formula whose slope has no bound.
constexpr int most_slope_cells = 1 << 14;

/// As Expression::of, but an operation on numbers keeps its rounding as a radius.
Expression enclosed_result(Operation operation, const Expression& a, const Expression& b = 0) {
  if (!a.is_number() || !b.is_number())
    return operand_count(operation) == 1 ? Expression::of(operation, {a}) : Expression::of(operation, {a, b});
  const double value = value_of(operation, a.value(), b.value());
  const double radius = distance_bound(values_of(operation, {a.value()}, {b.value()}).range, value);
  return std::isfinite(radius) ? Expression::uncertain(value, radius) : value;
}

bool is_zero_number(const Expression& a) { return a.is_number() && a.value() == 0; }

Expression slope_sum(const Expression& a, const Expression& b) { return enclosed_result(Operation::add, a, b); }

Expression slope_difference(const Expression& a, const Expression& b) {
  return is_zero_number(a) && !is_zero_number(b) ? -b : enclosed_result(Operation::subtract, a, b);
}

/// With the numbers collected in front.
Expression slope_product(const Expression& a, const Expression& b) {
  if (is_zero_number(a) || is_zero_number(b)) return 0;
  if (b.is_number() && !a.is_number()) return slope_product(b, a);
  if (a.is_number() && b.operation() == Operation::multiply && b.operands()[0].is_number())
    return slope_product(slope_product(a, b.operands()[0]), b.operands()[1]);
  return enclosed_result(Operation::multiply, a, b);
}

Expression slope_quotient(const Expression& a, const Expression& b) {
  return is_zero_number(a) ? a : enclosed_result(Operation::divide, a, b);
}

Expression raised_to(const Expression& a, const Expression& exponent) {
  return is_zero_number(exponent) ? 1 : Expression::of(Operation::power, {a, exponent});
}

/// A table counts too, since its slopes are no doubles.
bool may_jump_along_first(const Expression& f) {
  if (!f.uses(0)) return false;
  if (is_comparison(f.operation()) || f.operation() == Operation::floor || f.table() != nullptr) return true;
  if (f.operation() == Operation::atan2) {
    const Expression& y = f.operands()[0];
    const Expression& x = f.operands()[1];
    const bool avoids_cut = (y.is_number() && y.value() != 0) || (x.is_number() && x.value() > 0);
    if (!avoids_cut) return true;
  }
  return std::ranges::any_of(f.operands(), may_jump_along_first);
}

/// The derivative of f, a smooth operation of one operand, with respect to that operand.
Expression outer_derivative(const Expression& f) {
  const Expression& u = f.operands()[0];
  const auto at = [](Operation operation, const Expression& a) { return enclosed_result(operation, a); };
  const Expression erf_slope = Expression::uncertain(2 * std::numbers::inv_sqrtpi, 0x1p-52);
  switch (f.operation()) {
    case Operation::sqrt:
      return 0.5 / f;
    case Operation::cbrt:
      return 1 / (3 * (f * f));
    case Operation::exp:
      return f;
    case Operation::log:
      return 1 / u;
    case Operation::log2:
      return 1 / (at(Operation::log, 2) * u);
    case Operation::log10:
      return 1 / (at(Operation::log, 10) * u);
    case Operation::sin:
      return at(Operation::cos, u);
    case Operation::cos:
      return -at(Operation::sin, u);
    case Operation::tan:
      return 1 + f * f;
    case Operation::asin:
      return 1 / at(Operation::sqrt, 1 - u * u);
    case Operation::acos:
      return -1 / at(Operation::sqrt, 1 - u * u);
    case Operation::atan:
      return 1 / (1 + u * u);
    case Operation::sinh:
      return at(Operation::cosh, u);
    case Operation::cosh:
      return at(Operation::sinh, u);
    case Operation::tanh:
      return raised_to(at(Operation::cosh, u), -2);
    case Operation::asinh:
      return 1 / at(Operation::sqrt, u * u + 1);
    case Operation::acosh:
      return 1 / at(Operation::sqrt, u * u - 1);
    case Operation::atanh:
      return 1 / (1 - u * u);
    case Operation::erf:
      return erf_slope * at(Operation::exp, -(u * u));
    case Operation::erfc:
      return -erf_slope * at(Operation::exp, -(u * u));
    default:  // erfinv
      return at(Operation::exp, f * f) / erf_slope;
  }
}

Expression relative_slope(const Expression& f);

/// @pre it cannot jump
Expression differentiated(const Expression& f) {
  if (!f.uses(0)) return 0;
  if (f.operation() == Operation::variable) return 1;
  if (f.operation() == Operation::select)
    return choice(f.operands()[0], differentiated(f.operands()[1]), differentiated(f.operands()[2]));
  const Expression& a = f.operands().front();
  const Expression& b = f.operands().back();
  if (f.operation() == Operation::power && b.uses(0)) return slope_product(relative_slope(f), f);
  const Expression da = differentiated(a);
  const Expression db = f.operands().size() == 2 ? differentiated(b) : 0;
  switch (f.operation()) {
    case Operation::negate:
      return slope_product(-1, da);
    case Operation::abs:
      return choice(Expression::of(Operation::less, {a, 0}), -da, da);
    case Operation::add:
      return slope_sum(da, db);
    case Operation::subtract:
      return slope_difference(da, db);
    case Operation::multiply:
      return slope_sum(slope_product(da, b), slope_product(a, db));
    case Operation::divide:
      return slope_quotient(slope_difference(da, slope_product(f, db)), b);
    case Operation::power:
      return slope_product(da, slope_product(b, raised_to(a, slope_difference(b, 1))));
    case Operation::atan2:
      return slope_quotient(slope_difference(slope_product(da, b), slope_product(a, db)),
                            slope_sum(slope_product(a, a), slope_product(b, b)));
    case Operation::min:
      return choice(Expression::of(Operation::less, {a, b}), da, db);
    case Operation::max:
      return choice(Expression::of(Operation::less, {a, b}), db, da);
    default:
      return slope_product(da, outer_derivative(f));
  }
}

/// @pre it cannot jump
Expression relative_slope(const Expression& f) {
  if (!f.uses(0)) return 0;
  if (f.operation() == Operation::variable) return 1 / f;
  const Expression& a = f.operands().front();
  const Expression& b = f.operands().back();
  switch (f.operation()) {
    case Operation::negate:
    case Operation::abs:
      return relative_slope(a);
    case Operation::sqrt:
      return slope_product(0.5, relative_slope(a));
    case Operation::cbrt:
      return slope_quotient(relative_slope(a), 3);
    case Operation::exp:
      return differentiated(a);
    case Operation::multiply:
      return slope_sum(relative_slope(a), relative_slope(b));
    case Operation::divide:
      return slope_difference(relative_slope(a), relative_slope(b));
    case Operation::power:
      return slope_sum(slope_product(b, relative_slope(a)),
                       slope_product(differentiated(b), enclosed_result(Operation::log, a)));
    default:
      return slope_quotient(differentiated(f), f);
  }
}

}  // namespace

std::optional<Expression> derivative(const Expression& formula) {
  if (may_jump_along_first(formula)) return std::nullopt;
  return differentiated(formula);
}

std::optional<Expression> logarithmic_derivative(const Expression& formula) {
  if (may_jump_along_first(formula)) return std::nullopt;
  return relative_slope(formula);
}

bool has_bounded_slope(const Expression& formula, double lower, double upper) {
  Encloser encloser(formula);
  std::vector<Range> open{{lower, upper}};
  for (int count = 0; count < most_slope_cells && !open.empty(); ++count) {
    const Range cell = open.back();
    open.pop_back();
    // The cells overlap, since a pole of an operand between two of them would be seen from one side by each.
    const Range wider(std::max(std::nextafter(cell.lower(), -HUGE_VAL), lower),
                      std::min(std::nextafter(cell.upper(), HUGE_VAL), upper));
    const Taylor series = encloser.taylor({wider}, 0, 1.0, 2);
    if (series.valid > 1 && !series.may_be_undefined && !series.skips_boundary && is_bounded(series[0]) &&
        is_bounded(series[1]))
      continue;
    const double middle = median(cell);
    if (middle <= cell.lower() || middle >= cell.upper()) return false;
    open.insert(open.end(), {{cell.lower(), middle}, {middle, cell.upper()}});
  }
  return open.empty();
}

}  // namespace htwave
