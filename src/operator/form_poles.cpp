// A potential like -Z / t, for the distance t from a Dirichlet face. The reference has it down to a small distance, and
// a share of the diffusion pays for the core beyond that. See "Attractive poles" in docs/bound.md.
#include <algorithm>
#include <bit>
#include <cmath>
#include <limits>

#include "core/fail.hpp"
#include "formula/encloser.hpp"
#include "operator/form.hpp"
#include "parallel/decisions.hpp"

namespace htwave {
namespace {

/// Of the diffusion. A smaller share gives sharper floors, but a deeper reference and so a larger shift.
constexpr double core_share = 1.0 / 16;
constexpr double hardy_factor = 4;     // the integral of u^2 / t^2 is at most this times that of u'^2
constexpr double cutoff_share = 1e-3;  // of the accuracy; the energy that it is relative to includes the shift
constexpr int probed_level = 26;       // a layer of 2^-this of the side shows whether there is a pole
constexpr int thinnest_level = 58;
constexpr double fewest_spacings = 16;        // of doubles, in a layer
constexpr double vanishing_rounding = 1e-14;  // of the side; a divisor whose zero is this far outside it has a pole
constexpr double telling_width = 0.1;         // of a value; a wider enclosure of it is lost in rounding
constexpr int sampled_levels = 24;            // of a black box, below a layer
constexpr double sampled_margin = 1.25;

/// The part of a side within 2^-level of its length from one end. Its inner end is a break of every fit.
struct Layer {
  Layer(Span side, int own_end, int level) : span(side), end(own_end) {
    for (int k = 0; k < level; ++k) (end == 0 ? span.upper : span.lower) = static_cast<double>(span.grid().middle(0));
  }

  [[nodiscard]] double face() const { return end == 0 ? span.lower : span.upper; }
  [[nodiscard]] double edge() const { return end == 0 ? span.upper : span.lower; }
  [[nodiscard]] double width() const { return span.length(); }
  [[nodiscard]] bool is_resolved() const {
    return width() > fewest_spacings * std::numeric_limits<double>::epsilon() * std::abs(face());
  }

  /// f outside the layer, and the constant within it.
  [[nodiscard]] Univariate flattened(const Univariate& f, double constant) const {
    return joined(Expression(constant), f);
  }
  [[nodiscard]] Univariate joined(const Univariate& within, const Univariate& outside) const {
    if (within.formula() == nullptr || outside.formula() == nullptr) {
      return Univariate([*this, first = within.callable(), second = outside.callable()](double x) {
        return (end == 0 ? x < edge() : x > edge()) ? first(x) : second(x);
      });
    }
    const Expression x = Expression::variable(0);
    return choice(
        end == 0 ? Expression::of(Operation::less, {x, edge()}) : Expression::of(Operation::less, {edge(), x}),
        *within.formula(), *outside.formula());
  }

  Span span;
  int end;
};

/// A function as the sum of its simple poles at a face, and the rest.
struct PoleSplit {
  Expression poles = 0;
  Expression rest = 0;
  double charge = 0;  ///< on the layer, |poles| <= this / t
};

/// Finds quotients whose divisor has a simple zero at the face, within sums, products and choices.
class PoleFinder {
 public:
  PoleFinder(const Layer& layer, double side) : layer_(layer), side_(side) {}

  [[nodiscard]] PoleSplit split(const Expression& e) const {
    const PoleSplit found = e.uses(0) ? by_operation(e) : PoleSplit{};
    return found.charge > 0 && std::isfinite(found.charge) ? found : PoleSplit{0, e};
  }

 private:
  [[nodiscard]] PoleSplit by_operation(const Expression& e) const {
    const Operation operation = e.operation();
    const std::span<const Expression> parts = e.operands();
    switch (operation) {
      case Operation::negate:
        return times(split(parts[0]), -1);
      case Operation::add:
      case Operation::subtract: {
        const PoleSplit a = split(parts[0]);
        const PoleSplit b = split(parts[1]);
        return {Expression::of(operation, {a.poles, b.poles}), Expression::of(operation, {a.rest, b.rest}),
                (Range(a.charge) + b.charge).upper()};
      }
      case Operation::multiply: {
        const PoleSplit a = split(parts[0]);
        return a.charge > 0 ? times(a, parts[1]) : times(split(parts[1]), parts[0]);
      }
      case Operation::divide: {
        const double charge = reciprocal_charge(parts[1]);
        if (charge == 0) return times(split(parts[0]), 1 / parts[1]);
        return {e, 0, (Range(charge) * largest(parts[0])).upper()};
      }
      case Operation::power:
        return {e, 0, parts[1] == -1 ? reciprocal_charge(parts[0]) : 0};
      case Operation::select: {
        const PoleSplit a = split(parts[1]);
        const PoleSplit b = split(parts[2]);
        return {choice(parts[0], a.poles, b.poles), choice(parts[0], a.rest, b.rest), std::max(a.charge, b.charge)};
      }
      default:
        return {};
    }
  }

  [[nodiscard]] PoleSplit times(const PoleSplit& a, const Expression& factor) const {
    if (a.charge == 0) return {};
    return {a.poles * factor, a.rest == 0 ? 0 : a.rest * factor, (Range(a.charge) * largest(factor)).upper()};
  }

  [[nodiscard]] double largest(const Expression& e) const {
    const Values values = Encloser(e).values({Range(layer_.span.lower, layer_.span.upper)});
    return is_bounded(values.range) ? norm(values.range) : infinity;
  }

  /// By the mean value theorem, a divisor that leaves zero with at least the slope s is at least s t. Otherwise 0.
  [[nodiscard]] double reciprocal_charge(const Expression& divisor) const {
    Encloser encloser(divisor);
    Range start = encloser.values({layer_.face()}).range;
    const Taylor series =
        encloser.taylor({Range(layer_.span.lower, layer_.span.upper)}, 0, layer_.end == 0 ? 1.0 : -1.0, 2);
    if (series.valid < 2 || series.may_be_undefined || !is_bounded(start) || !is_bounded(series[1])) return 0;
    Range slope = series[1];
    if (slope.upper() < 0) {
      slope = -slope;
      start = -start;
    }
    const bool vanishes =
        slope.lower() > 0 && start.lower() >= 0 && start.upper() <= vanishing_rounding * side_ * slope.lower();
    return vanishes ? (1.0 / slope).upper() : 0;
  }

  const Layer& layer_;
  double side_;
};

/// The simple poles of a potential at one face. Those of a black box are all of it, and are known from samples.
class FacePole {
 public:
  FacePole(Univariate potential, const Span& side, int end) : potential_(std::move(potential)), side_(side), end_(end) {
    while (level_ > 0 && !layer(level_ + 4).is_resolved()) --level_;
    if (potential_.formula() != nullptr)
      split_ = PoleFinder(layer(level_), side_.length()).split(*potential_.formula());
  }

  [[nodiscard]] Layer layer(int level) const { return {side_, end_, level}; }
  [[nodiscard]] Univariate poles() const { return potential_.formula() != nullptr ? split_.poles : potential_; }
  [[nodiscard]] Univariate rest() const { return split_.rest; }

  /// Whether t times the poles tends to a negative number, and no steeper wall outgrows them.
  [[nodiscard]] bool attracts() const {
    const double outer = layer(level_).width() * value(level_);
    const double inner = layer(level_ + 4).width() * value(level_ + 4);
    return inner < 0 && inner < outer / 2 && inner > 2 * outer && !is_outgrown();
  }

  /// At the edge of a layer; NaN where rounding hides it.
  [[nodiscard]] double value(int level) const {
    if (potential_.formula() == nullptr) return potential_.callable()(layer(level).edge());
    const Range range = Encloser(split_.poles).values({layer(level).edge()}).range;
    return is_bounded(range) && width(range) <= telling_width * norm(range) ? median(range)
                                                                            : std::numeric_limits<double>::quiet_NaN();
  }

  /// A number Z with |poles| <= Z / t on a layer.
  [[nodiscard]] double charge(int level) const {
    if (potential_.formula() != nullptr) {
      const PoleSplit own = PoleFinder(layer(level), side_.length()).split(*potential_.formula());
      if (own.poles == split_.poles) return own.charge;
      return infinity;
    }
    double most = 0;
    for (int k = level; k < level + sampled_levels && layer(k).is_resolved(); ++k)
      most = std::max(most, layer(k).width() * std::abs(value(k)));
    return sampled_margin * most;
  }

 private:
  /// Whether t times the whole potential is positive, and grows towards the face.
  [[nodiscard]] bool is_outgrown() const {
    if (potential_.formula() == nullptr) return false;
    Encloser encloser(*potential_.formula());
    const auto scaled = [&](int level) { return layer(level).width() * encloser.values({layer(level).edge()}).range; };
    const Range outer = scaled(level_);
    const Range inner = scaled(level_ + 4);
    return is_bounded(outer) && is_bounded(inner) && outer.lower() > 0 && inner.lower() > 2 * outer.upper();
  }

  Univariate potential_;
  Span side_;
  int end_;
  int level_ = probed_level;
  PoleSplit split_;
};

/// The reference's diffusion on a layer is at least this.
double least_stiffness(const Form::Axis& axis, const Span& part, Form& form) {
  const auto least = [&](int function) { return std::max(form.functions.range(function, part).lower(), 0.0); };
  return (form.diffusion * axis.diffusion).value() * square(least(axis.weight)) * least(axis.conductivity);
}

/// What a pole is replaced by: the reference is constant on the core, and the whole fitted potential on the cutoff.
struct PoleLayers {
  int core_level = 0;
  double core_value = 0;
  int cutoff_level = 0;
  double cutoff_value = 0;
  double error = 0;   ///< relative to the reference's diffusion
  double excess = 0;  ///< the same, of what the potential exceeds the reference's by
};

// With the value -D on a core, the pole lies at most Z / t - D <= Z^2 / (4 D t^2) below it.
PoleLayers pole_layers(const FacePole& pole, int coordinate, double accuracy, Form& form) {
  const Form::Axis& axis = form.axes[coordinate];
  for (int level = 2; level < thinnest_level && pole.layer(level).is_resolved(); ++level) {
    const Layer core = pole.layer(level);
    const double stiffness = least_stiffness(axis, core.span, form);
    const double charge = pole.charge(level);
    const double depth = -pole.value(level);
    if (!(depth > 0 && hardy_factor * square(charge) / (4 * depth) < core_share * form.equivalence.lower * stiffness))
      continue;
    // Within a layer of the width w, the pole and a constant c differ by at most (Z w + |c| w^2) / t^2.
    const auto distance = [&](int own) {
      const double width = pole.layer(own).width();
      return hardy_factor * width * (charge + width * std::abs(pole.value(own))) / ((1 - core_share) * stiffness);
    };
    int cutoff = level;
    while (distance(cutoff) > cutoff_share * accuracy && cutoff < thinnest_level &&
           pole.layer(cutoff + 1).is_resolved() && std::isfinite(pole.value(cutoff + 1)))
      ++cutoff;
    return {level, -depth, cutoff, pole.value(cutoff), distance(cutoff), distance(level)};
  }
  refuse(
      "--potential in coordinate {} has a negative pole that is too strong for doubles to resolve against the "
      "diffusion",
      coordinate + 1);
}

/// A potential as the part that the reference keeps, and the cores of its poles.
struct TamedPotential {
  int potential = FunctionTable::zero;
  std::array<int, 2> cores{FunctionTable::zero, FunctionTable::zero};  ///< at each end
  double depth = 0;
  double error = 0;
  double excess = 0;
};

TamedPotential tamed_potential(int coordinate, double accuracy, Form& form) {
  const Form::Axis& axis = form.axes[coordinate];
  TamedPotential tamed{axis.potential};
  for (int end = 0; end < 2; ++end) {
    if (!axis.ends.fixed.at(end)) continue;
    const FacePole pole(form.functions[tamed.potential], axis.span, end);
    const Vector found = decided([&] {
      if (!pole.attracts()) return Vector{};
      const PoleLayers own = pole_layers(pole, coordinate, accuracy, form);
      return Vector{1.0 * own.core_level, own.core_value, 1.0 * own.cutoff_level,
                    own.cutoff_value,     own.error,      own.excess};
    });
    if (found.empty()) continue;
    const PoleLayers layers{
        static_cast<int>(found[0]), found[1], static_cast<int>(found[2]), found[3], found[4], found[5]};
    const Layer core = pole.layer(layers.core_level);
    const Univariate cut = pole.layer(layers.cutoff_level).flattened(pole.poles(), layers.cutoff_value);
    tamed.cores.at(end) = form.functions.number(core.joined(cut + Expression(-layers.core_value), Expression(0.0)));
    tamed.potential = form.functions.number(
        core.joined(pole.rest() + Expression(layers.core_value), form.functions[tamed.potential]));
    tamed.depth = std::max(tamed.depth, -layers.core_value);
    tamed.error = std::max(tamed.error, layers.error);
    tamed.excess = std::max(tamed.excess, layers.excess);
  }
  return tamed;
}

/// Moves a share of these axes' diffusion out of the reference. A derivative comes with the root of that diffusion, so
/// the coefficients of the other terms make up for it.
void spare_diffusion(Form& form) {
  const auto gain = [&](int i, const Form::Factor& factor) {
    return form.axes[i].has_any_pole()
               ? std::pow(1 - core_share, -std::popcount(static_cast<unsigned>(factor.derivatives)) / 2.0)
               : 1;
  };
  ProductSum& products = form.products;
  for (Size p = 0; p < products.size(); ++p) {
    for (std::uint32_t k = products.starts[p]; k < products.starts[p + 1]; ++k) {
      const auto [i, number] = products.factors[k];
      products.coefficients[p] *= gain(i, form.axes[i].factors[number]);
    }
  }
  for (int i = 0; i < form.dim; ++i) {
    Form::Axis& axis = form.axes[i];
    if (!axis.has_any_pole()) continue;
    for (auto& [factor, coefficient] : axis.terms) coefficient *= gain(i, factor);
    axis.diffusion *= 1 - core_share;
    axis.terms[{.derivatives = trial_derivative | test_derivative, .origin = Origin::potential}] =
        core_share / (1 - core_share);
  }
  form.equivalence.upper /= 1 - core_share;
  form.fit_errors.conductivity /= 1 - core_share;
}

}  // namespace

// Each pole meets only the derivative in its own coordinate and on its own layer, so the largest share counts for all.
void tame_attractive_poles(const Problem& problem, double accuracy, Form& form) {
  std::map<std::tuple<int, int, int, double, double, double, Ends>, TamedPotential> known;
  double error = 0;
  double excess = 0;
  for (int i = 0; i < form.dim; ++i) {
    Form::Axis& axis = form.axes[i];
    if (axis.potential == FunctionTable::zero) continue;
    const auto [entry, is_new] = known.try_emplace(
        {axis.potential, axis.weight, axis.conductivity, axis.diffusion, axis.span.lower, axis.span.upper, axis.ends});
    if (is_new) entry->second = tamed_potential(i, accuracy, form);
    const TamedPotential& tamed = entry->second;
    axis.potential = tamed.potential;
    for (int end = 0; end < 2; ++end) {
      axis.has_pole.at(end) = tamed.cores.at(end) != FunctionTable::zero;
      if (axis.has_pole.at(end)) axis.terms[{.function = tamed.cores.at(end), .origin = Origin::potential}] = 1;
    }
    // The reference's own depth keeps it far from singular, so the shift needs no margin for it.
    form.interaction_floor += tamed.depth;
    error = std::max(error, tamed.error);
    excess = std::max(excess, tamed.excess);
  }
  if (std::ranges::none_of(form.axes, &Coordinate::has_any_pole)) return;
  if (!problem.dirichlet.empty()) refuse("--dirichlet: a potential with a negative pole needs u = 0 on all D faces");
  spare_diffusion(form);
  form.equivalence.upper += excess;
  form.fit_errors.poles += error;
  form.has_interaction = true;
}

}  // namespace htwave
