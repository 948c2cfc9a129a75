#include "operator/axis_coefficients.hpp"

#include <bit>

#include "core/fail.hpp"
#include "formula/extrema.hpp"
#include "function/growth.hpp"
#include "function/resolve_coefficient.hpp"
#include "function/source_terms.hpp"

namespace htwave {
namespace {

constexpr double largest_weight_ratio = 1e6;
constexpr double normalising_accuracy = 1e-7;
constexpr double range_accuracy = 1e-4;  // of the least value of a potential
/// A potential that is negative by less than this share of its largest value, and of the lowest eigenvalue's scale, is
/// taken to touch zero.
constexpr double touching_share = 1e-9;
constexpr double widest_pole = 1e-6;   // of the cell that holds one
constexpr double factor_scale = 1e-2;  // of a factor's largest value; below it, the errors are absolute ones

Scaled squared(Scaled x) { return x * x; }
Univariate squared(const Univariate& f) { return f.composed(Expression::variable(0) * Expression::variable(0)); }

/// In two steps, since the factor alone may leave the range of a double.
std::shared_ptr<const Coefficient> shared_multiple(const Coefficient& f, Scaled factor, double offset = 0) {
  const Scaled half = f.minimum() == 0 && f.maximum() == 0 ? Scaled() : Scaled(1, factor.exponent() / 2);
  return std::make_shared<const Coefficient>(
      affine(affine(f, half.value()), half.mantissa() == 0 ? 0 : (factor / half).value(), offset));
}

/// Only on the cell at an end may a factor of the capacity have the least value zero, and its fit is zero there.
void require_positive_inside(const Coefficient& m, int coordinate) {
  for (Size cell = 1; cell + 1 < m.grid().cells(); ++cell) {
    if (m.smallest[cell] > 0) continue;
    refuse("--capacity must be positive, but its factor in coordinate {} cannot be told from zero near x = {}",
           coordinate + 1, static_cast<double>(m.grid().breaks[cell]));
  }
}

}  // namespace

AxisCoefficients::AxisCoefficients(Form& form, int coordinate, double accuracy, int scan_level)
    : form_(&form),
      coordinate_(coordinate),
      accuracy_(accuracy),
      scan_level_(scan_level),
      mass_(Coefficient::constant(form.axes[coordinate].span.grid(), 1)),
      stiffness_(mass_),
      potential_(affine(mass_, 0)) {
  const Form::Axis& axis = form.axes[coordinate];
  if (axis.mass != FunctionTable::one && form.capacity.kind == Capacity::Kind::weight) {
    mass_ = resolved(form.functions[axis.mass], 0, Origin::capacity);
    require_positive_inside(mass_, coordinate);
  } else if (axis.mass != FunctionTable::one) {
    stiffness_function_ = form.functions[axis.mass];
    stiffness_ = mass_ = resolved(stiffness_function_, 0, Origin::conductivity);
    if (!(mass_.minimum() > 0))
      refuse("--conductivity must be positive, but its factor in coordinate {} underflows", coordinate + 1);
  }
  if (axis.conductivity != FunctionTable::one) stiffness_function_ = form.functions[axis.conductivity];
  if (axis.weight != FunctionTable::one) resolve_weight(axis);
  if (axis.weight != FunctionTable::one || axis.conductivity != FunctionTable::one) resolve_stiffness(axis);
  if (axis.potential != FunctionTable::zero) resolve_potential(axis);
}

Coefficient AxisCoefficients::resolved(const Univariate& f, double scale, Origin origin) {
  const Form::Axis& axis = form_->axes[coordinate_];
  CoefficientAim aim{accuracy_,   scale,
                     scan_level_, fmt::format("{} in coordinate {}", option_of(origin), coordinate_ + 1),
                     nullptr,     axis.ends.fixed};
  // A short slab divides the error of a capacity by its length, and eigenfunctions are normalised with its fit.
  if (origin == Origin::capacity)
    aim.accuracy = form_->axes.back().is_time() ? finest_accuracy : std::min(accuracy_, normalising_accuracy);
  if (origin == Origin::potential || origin == Origin::interaction)
    aim.pole_ends = std::array{aim.held[0] || stiffness_.tapers[0] > 0, aim.held[1] || stiffness_.tapers[1] > 0};
  Coefficient fit = resolve_coefficient(f, axis.span, aim);
  rigour_ = std::max(rigour_, fit.rigour);
  return fit;
}

void AxisCoefficients::resolve_weight(const Form::Axis& axis) {
  const Univariate given = form_->functions[axis.weight];
  const Coefficient weight = resolved(given, 0, Origin::weight);
  weight_exponent_ = std::ilogb(weight.maximum()) + 1;
  weight_function_ = given.composed(Expression::variable(0) / std::ldexp(0.5, weight_exponent_) / 2);
  const bool may_taper = weight.smallest.front() == 0 || weight.smallest.back() == 0;
  if (!may_taper && !(weight.minimum() > weight.maximum() / largest_weight_ratio))
    refuse("--weight in coordinate {} must be positive, with a ratio of at most 1e6 between its values",
           coordinate_ + 1);
  stiffness_function_ = stiffness_function_ * squared(weight_function_);
}

void AxisCoefficients::resolve_stiffness(const Form::Axis& axis) {
  const bool has_conductivity = axis.conductivity != FunctionTable::one;
  const Origin origin = has_conductivity ? Origin::conductivity : Origin::weight;
  Coefficient& k = stiffness_ = resolved(stiffness_function_, 0, origin);
  const Grid& grid = k.grid();
  for (Size cell = 0; cell < grid.cells(); ++cell) {
    if (k.smallest[cell] > 0) continue;
    const int end = cell == 0 ? 0 : 1;
    const Span part{static_cast<double>(grid.breaks[cell]), static_cast<double>(grid.breaks[cell + 1])};
    const bool is_at_end = cell == 0 || cell == grid.cells() - 1;
    // The bounds for a taper rest on fluxes that vanish there, which those through a spring do not.
    const bool is_open = !axis.ends.fixed[end] && !axis.ends.is_periodic && axis.ends.springs[end] == 0;
    if (is_at_end && is_open && !axis.has_mixed_derivatives()) {
      const double least_mass = form_->capacity.kind == Capacity::Kind::weight ? 1 : mass_.minimum();
      const double others = has_conductivity ? form_->functions.range(axis.conductivity, part).lower() : least_mass;
      k.tapers[end] = axis.weight != FunctionTable::one && others > 0
                          ? others * square(least_growth(weight_function_, axis.span, part, end, 1, rigour_))
                          : least_growth(stiffness_function_, axis.span, part, end, 2, rigour_);
    }
    if (!is_at_end || !(k.tapers[end] > 0)) {
      const bool blames_weight = !has_conductivity || (axis.weight != FunctionTable::one &&
                                                       form_->functions.range(axis.conductivity, part).lower() > 0);
      refuse(
          "{} in coordinate {} is not positive near x = {}; it may vanish only at a Neumann face, no faster than the "
          "{}, with a diagonal --diffusion, and with no term of first order along it",
          option_of(blames_weight ? Origin::weight : origin), coordinate_ + 1, part.lower,
          blames_weight ? "distance" : "squared distance");
    }
  }
}

double AxisCoefficients::energy_scale(const Form::Axis& axis) const {
  const Scaled stiffness = squared(root(axis, 0)) * std::max(stiffness_.minimum(), 1 / square(largest_weight_ratio));
  return std::clamp(stiffness.value(), 1e-300, 1e300);
}

void AxisCoefficients::resolve_potential(const Form::Axis& axis) {
  const Univariate function = form_->functions[axis.potential];
  // Errors count against the lowest eigenvalue. Between free ends, that is no larger than the potential.
  double scale = energy_scale(axis);
  potential_ = resolved(function, scale, Origin::potential);
  const double mean = integrals(potential_.fit)(0, 0);
  if (axis.ends.fixed == std::array{false, false} && mean > 0 && mean < scale / 2)
    potential_ = resolved(function, scale = mean, Origin::potential);
  if (potential_.minimum() >= 0) return;
  double least = potential_.minimum();
  if (const Expression* formula = function.formula()) {
    const double bound = minimum_of(*formula, axis.span.lower, axis.span.upper, range_accuracy).bound;
    const Size lowest_cell = std::ranges::min_element(potential_.smallest) - potential_.smallest.begin();
    if (!std::isfinite(bound) && potential_.rigour == Rigour::singular && least < -scale / accuracy_ &&
        potential_.grid().width(lowest_cell) < widest_pole)
      refuse(
          "--potential in coordinate {} has a negative pole, so the operator cannot be proven positive definite; "
          "such a pole must be like -Z/x, and lie on a D face",
          coordinate_ + 1);
    least = std::clamp(bound, least, 0.0);
  }
  shift_ = form_->may_shift || least < -touching_share * std::min(scale, potential_.maximum()) ? least : 0;
  undershoot_ = shift_ - least;
  potential_ = affine(std::move(potential_), 1, -shift_);
  // What is fitted is now the positive part, and the rest is an error.
  for (Size cell = 0; cell < potential_.grid().cells(); ++cell) {
    if (potential_.smallest[cell] >= 0) continue;
    potential_.errors[cell] += undershoot_;
    potential_.smallest[cell] = 0;
    potential_.largest[cell] = std::max(potential_.largest[cell], 0.0);
  }
}

Scaled AxisCoefficients::root(const Form::Axis& axis, std::int64_t exponent) const {
  const std::int64_t half = form_->diffusion.exponent() / 2;
  const double common = (form_->diffusion * Scaled(1, -2 * half)).value();
  return Scaled(std::sqrt(axis.diffusion) * std::sqrt(common), half + weight_exponent_ - exponent / 2) /
         axis.span.length();
}

Scaled AxisCoefficients::stiffness_unit(const Form::Axis& axis) const { return squared(root(axis, 0)); }

Scaled AxisCoefficients::magnitude(const Form::Axis& axis) const { return stiffness_unit(axis) + potential_.maximum(); }

LeafTerm AxisCoefficients::mass() const {
  return {.coefficient = std::make_shared<const Coefficient>(mass_),
          .origin = form_->capacity.kind == Capacity::Kind::weight ? Origin::capacity : Origin::conductivity};
}

LeafTerm AxisCoefficients::stiffness(const Form::Axis& axis, std::int64_t exponent) const {
  const Scaled factor = squared(root(axis, exponent));
  if (axis.diffusion > 0 && factor < 1e-200) {
    refuse(
        "the diffusion in coordinate {} is below 1e-200 of the largest coefficient; see --diffusion, --weight and "
        "--box",
        coordinate_ + 1);
  }
  return {.coefficient = shared_multiple(stiffness_, factor),
          .derivatives = trial_derivative | test_derivative,
          .in_reference = true,
          .origin = axis.weight == FunctionTable::one ? Origin::conductivity : Origin::weight};
}

LeafTerm AxisCoefficients::potential(Scaled reaction, std::int64_t exponent) const {
  const Scaled unit(1, -exponent);
  return {.coefficient = shared_multiple(potential_, unit, (reaction * unit).value()),
          .in_reference = true,
          .origin = Origin::potential};
}

LeafTerm AxisCoefficients::factor(const Form::Axis& axis, const Form::Factor& factor, Scaled multiple,
                                  std::int64_t exponent) {
  const bool is_plain = is_first_order(factor.origin) && factor.derivatives != 0;
  if (is_plain) multiple = multiple * Scaled(1, -exponent / 2) / axis.span.length();
  const int count = is_plain ? 0 : std::popcount(static_cast<unsigned>(factor.derivatives));
  Univariate function = form_->functions[factor.function];
  for (int k = 0; k < count; ++k) {
    function = function * weight_function_;
    multiple = multiple * root(axis, exponent);
  }
  const bool is_of_product = factor.origin == Origin::capacity && form_->capacity.kind == Capacity::Kind::product;
  const bool is_of_pole = factor.origin == Origin::potential;
  const std::tuple key{factor.function, count, is_of_product || is_of_pole};
  if (is_of_product && !factors_.contains(key)) factors_[key] = resolved(function, 0, factor.origin);
  // A pole's core is paid for by a share of the reference's own stiffness.
  if (is_of_pole && !factors_.contains(key))
    factors_[key] = count > 0 ? stiffness_ : resolved(function, energy_scale(axis), factor.origin);
  if (!factors_.contains(key)) {
    const double largest = norm(form_->functions.range(factor.function, axis.span));
    const bool is_positive = factor.function == axis.mass && count > 0;
    const auto fitted = [&](const Univariate& f) {
      return resolved(f, is_positive ? 0 : (std::isnormal(largest) ? factor_scale * largest : 1), factor.origin);
    };
    // Where the stiffness tapers, the term and its error must do so with it. And a fit times a formula is a black box.
    const Univariate& own = form_->functions[factor.function];
    const bool meets_weight = count > 0 && axis.weight != FunctionTable::one;
    // Samples would put a formula's jump a few doubles from where its other terms have it.
    const bool loses_jumps = function.formula() == nullptr && own.formula() != nullptr && has_condition(*own.formula());
    if (stiffness_.tapers != std::array{0.0, 0.0} ? count > 0
                                                  : meets_weight && (own.fitted() != nullptr || loses_jumps)) {
      factors_[key] = (count == 2 ? stiffness_ : resolved(weight_function_, 0, Origin::weight)) * fitted(own);
      factors_[key].tapers = stiffness_.tapers;
    } else {
      factors_[key] = fitted(function);
    }
  }
  return {.coefficient = shared_multiple(factors_.at(key), multiple),
          .derivatives = factor.derivatives,
          .is_skew = factor.is_skew,
          .origin = factor.origin,
          .is_rate = factor.is_rate};
}

}  // namespace htwave
