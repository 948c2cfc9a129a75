#include "operator/axis_coefficients.hpp"

#include "core/fail.hpp"
#include "formula/extrema.hpp"
#include "function/resolve_coefficient.hpp"

namespace htwave {
namespace {

constexpr double largest_weight_ratio = 1e6;
constexpr double range_accuracy = 1e-4;  // of the least value of a potential
/// A potential whose bound is negative by less than this share of its largest value is one that touches zero.
constexpr double negative_by_rounding = 1e-13;

Scaled squared(Scaled x) { return x * x; }
Univariate squared(const Univariate& f) { return f.composed(Expression::variable(0) * Expression::variable(0)); }

}  // namespace

AxisCoefficients::AxisCoefficients(const Form& form, int coordinate, double accuracy, int scan_level)
    : coordinate_(coordinate),
      weight_(Coefficient::constant(form.axes[coordinate].span.grid(), 1)),
      squared_weight_(weight_),
      potential_(affine(weight_, 0)) {
  if (*form.weight) resolve_weight(form, accuracy, scan_level);
  if (*form.potential) resolve_potential(form, accuracy, scan_level);
}

void AxisCoefficients::resolve_weight(const Form& form, double accuracy, int scan_level) {
  const Form::Axis& axis = form.axes[coordinate_];
  const CoefficientAim aim{accuracy, 0, scan_level, fmt::format("--weight in coordinate {}", coordinate_ + 1)};
  const Univariate given(*form.weight, coordinate_);
  weight_ = resolve_coefficient(given, axis.span, aim);
  weight_exponent_ = std::ilogb(weight_.maximum()) + 1;
  weight_ = affine(affine(std::move(weight_), std::ldexp(2.0, -weight_exponent_)), 0.5);
  weight_function_ = given.composed(Expression::variable(0) / std::ldexp(0.5, weight_exponent_) / 2);
  const bool may_taper = weight_.smallest.front() == 0 || weight_.smallest.back() == 0;
  if (!may_taper && !(largest_weight_ratio * weight_.minimum() > weight_.maximum()))
    refuse("{} must be positive, with a ratio of at most 1e6 between its values", aim.name);

  Coefficient& k = squared_weight_ = resolve_coefficient(squared(weight_function_), axis.span, aim);
  const Grid& grid = k.grid();
  for (Size cell = 0; cell < grid.cells(); ++cell) {
    if (k.smallest[cell] > 0) continue;
    const int end = cell == 0 ? 0 : 1;
    const Span part{static_cast<double>(grid.breaks[cell]), static_cast<double>(grid.breaks[cell + 1])};
    if ((cell == 0 || cell == grid.cells() - 1) && !axis.fixed[end] && form.factors[coordinate_].empty())
      k.tapers[end] = square(least_slope(weight_function_, axis.span, part, end, k.rigour));
    if (!(k.tapers[end] > 0) || (cell > 0 && cell < grid.cells() - 1)) {
      refuse(
          "{} is not positive near x = {}; it may vanish only at a Neumann face, no faster than the distance, and with "
          "a diagonal --diffusion",
          aim.name, part.lower);
    }
  }
}

void AxisCoefficients::resolve_potential(const Form& form, double accuracy, int scan_level) {
  const Form::Axis& axis = form.axes[coordinate_];
  potential_function_ = Univariate(*form.potential, coordinate_);
  // Errors count against the lowest eigenvalue. Between free ends, that is no larger than the potential.
  const Scaled stiffness = squared(root(axis, 0)) * std::max(squared_weight_.minimum(), 1 / square(largest_weight_ratio));
  CoefficientAim aim{accuracy, std::clamp(stiffness.value(), 1e-300, 1e300), scan_level,
                     fmt::format("--potential in coordinate {}", coordinate_ + 1)};
  potential_ = resolve_coefficient(potential_function_, axis.span, aim);
  const double mean = integrals(potential_.fit)(0, 0);
  if (axis.fixed == std::array{false, false} && mean > 0 && mean < aim.scale / 2) {
    aim.scale = mean;
    potential_ = resolve_coefficient(potential_function_, axis.span, aim);
  }
  if (potential_.minimum() >= 0) return;
  double least = potential_.minimum();
  if (const Expression* formula = potential_function_.formula())
    least = std::max(least, minimum_of(*formula, axis.span.lower, axis.span.upper, range_accuracy).bound);
  if (least < -negative_by_rounding * potential_.maximum())
    refuse("{} must not be negative, but may fall to {:.6g}", aim.name, least);
  // What is fitted is now the positive part, and the rest is an error.
  for (Size cell = 0; cell < potential_.grid().cells(); ++cell) {
    if (potential_.smallest[cell] >= 0) continue;
    potential_.errors[cell] += std::max(-least, 0.0);
    potential_.smallest[cell] = 0;
  }
}

Rigour AxisCoefficients::rigour() const { return std::max({weight_.rigour, squared_weight_.rigour, potential_.rigour}); }

Scaled AxisCoefficients::root(const Form::Axis& axis, std::int64_t exponent) const {
  return Scaled(std::sqrt(axis.diffusion), weight_exponent_ - exponent / 2) / axis.span.length();
}

Scaled AxisCoefficients::magnitude(const Form::Axis& axis) const {
  return squared(root(axis, 0)) + axis.reaction + potential_.maximum();
}

LeafTerm AxisCoefficients::stiffness(const Form::Axis& axis, std::int64_t exponent) const {
  const Scaled factor = squared(root(axis, exponent));
  if (factor < 1e-200) {
    refuse("the diffusion in coordinate {} is below 1e-200 of the largest coefficient; see --diffusion, --weight and --box",
           coordinate_ + 1);
  }
  return {.coefficient = std::make_shared<const Coefficient>(affine(squared_weight_, factor.value())),
          .derivatives = trial_derivative | test_derivative,
          .in_reference = true,
          .option = "--weight",
          .function = squared(weight_function_),
          .factor = factor};
}

LeafTerm AxisCoefficients::potential(const Form::Axis& axis, std::int64_t exponent) const {
  const double reaction = (axis.reaction * Scaled(1, -exponent)).value();
  const double half = potential_.maximum() == 0 ? 0 : Scaled(1, -exponent / 2).value();
  return {.coefficient = std::make_shared<const Coefficient>(affine(affine(potential_, half), half, reaction)),
          .in_reference = true,
          .option = "--potential",
          .function = potential_function_,
          .factor = Scaled(1, -exponent),
          .offset = reaction};
}

LeafTerm AxisCoefficients::factor(const Form::Axis& axis, const Form::Factor& factor, std::int64_t exponent) const {
  return {.coefficient = std::make_shared<const Coefficient>(affine(weight_, root(axis, exponent).value())),
          .derivatives = factor.derivatives,
          .is_skew = factor.is_skew,
          .option = "--weight",
          .function = weight_function_,
          .factor = root(axis, exponent)};
}

}  // namespace htwave
