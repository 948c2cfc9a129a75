#include "operator/symmetric_problem.hpp"

#include <cmath>
#include <numbers>

#include "function/sum_arithmetic.hpp"
#include "problem/term_coordinates.hpp"

namespace htwave {
namespace {

// Of a coordinate's diffusion, to pay for a rough field.
constexpr double whole_diffusion = 0.999;
constexpr double most_diffusion = 0.9;      // for one whose size varies, so that the potential has wells
constexpr double telling_roughness = 1e-4;  // a share from which a coordinate without a D face gives up all of it
// A mass g is measured by g L / k, for the side's length L and the least diffusion k.
constexpr double negligible_mass = 1e-4;
constexpr double ample_mass = 16;        // a positive one is cut to this, or to twice the largest negative one
constexpr double layer_share = 0.08;     // of the diffusion, to pay for spreading the masses over layers
constexpr double share_per_mass = 0.25;  // the same for small masses
constexpr double layer_loss = 0.08;      // of a mass
constexpr double thinnest_layer = 1e-9;  // of a side

/// Each product's factors in the parameters and in time give way to the constant that makes it least.
void add_in_space(const Range& stated, const SparseSum& sum, Form& form, Problem& problem) {
  const std::vector<Span> spans = spans_of(form);
  const SumArithmetic sums(form.functions, spans);
  SparseSum in_space;
  double loss = sum.error.value();
  for (const SparseSum::Product& product : sum.products) {
    SparseSum::Product own{1, {}};
    SparseSum::Product others{product.coefficient, {}};
    for (const SparseSum::Factor& factor : product.factors)
      (factor.coordinate < form.dim ? own : others).factors.push_back(factor);
    const Range values = sums.range(own);
    const Range coefficient = sums.range(others);
    const bool has_sign = values.lower() >= 0 || values.upper() <= 0;
    own.coefficient =
        has_sign ? (values.lower() >= 0 ? coefficient.lower() : coefficient.upper()) : median(coefficient);
    if (!has_sign && width(coefficient) > 0) loss += width(coefficient) / 2 * norm(values);
    if (own.factors.empty()) problem.reaction += own.coefficient.value();
    if (!own.factors.empty()) in_space.products.push_back(std::move(own));
  }
  problem.reaction -= loss;
  if (in_space.products.empty()) return;
  Summand& summand = problem.interaction.emplace_back(Summand{terms_of(in_space, form.functions)});
  if (form.dim == std::ssize(spans) && in_space.products.size() == sum.products.size()) {
    summand.least = stated.lower() - loss;
    summand.most = stated.upper() + loss;
  }
}

/// Takes the fields and the masses of one coordinate into a problem. See "The lowest eigenvalue" in docs/drift.md.
class LineBound {
 public:
  LineBound(int i, Form& form, Problem& problem) : i_(i), form_(form), problem_(problem), axis_(form.axes[i]) {
    stiffness_ = form.equivalence.lower * form.diffusion.value() * axis_.diffusion *
                 square(form.functions.range(axis_.weight, axis_.span).lower()) *
                 form.functions.range(axis_.conductivity, axis_.span).lower();
  }

  /// Returns the share of the diffusion that it takes. Unless that is below 1, the problem is of no use.
  double add(const FieldSplit::Component& component) {
    SparseSum rough = component.rough;
    if (component.mean_error > 0) share_ += component.mean_error * axis_.span.length() / stiffness_;
    rough.error = rough.error + component.mean_error;
    add_layers(without_springs(component.masses));
    if (share_ < 1) add_rough(rough);
    return share_;
  }

 private:
  /// A free face keeps the sum of its mass and its h as a spring, unless that is negative.
  std::map<double, double> without_springs(std::map<double, double> masses) {
    Side& side = problem_.sides[i_];
    for (int end = 0; end < 2; ++end) {
      if (axis_.ends.fixed.at(end) || axis_.ends.is_periodic) continue;
      double& mass = masses[end == 0 ? side.lower : side.upper];
      const double total = mass + side.robin.at(end);
      side.robin.at(end) = std::max(total, 0.0);
      side.boundary.at(end) = total > 0 ? Boundary::robin : Boundary::neumann;
      mass = std::min(total, 0.0);
    }
    // At any point, z^2 is at most twice its mean plus 2 L times the integral of z'^2.
    const double length = axis_.span.length();
    std::erase_if(masses, [&](const auto& entry) {
      const double mass = entry.second;
      if (mass != 0 && !(std::abs(mass) * length < negligible_mass * stiffness_)) return false;
      if (mass < 0) problem_.reaction += 2 * mass / length;
      if (mass < 0) share_ -= 2 * mass * length / stiffness_;
      return true;
    });
    return masses;
  }

  /// A mass inside the side has a layer on either hand. No two layers overlap.
  void add_layers(const std::map<double, double>& masses) {
    if (masses.empty()) return;
    const Span& span = axis_.span;
    double largest = 0;
    double cap = ample_mass * stiffness_ / span.length();
    for (const auto& [place, mass] : masses) {
      largest = std::max(largest, std::abs(mass));
      cap = std::max(cap, -2 * mass);
    }
    const double share = std::min(layer_share, share_per_mass * largest * span.length() / stiffness_);
    share_ += share;
    Expression potential = 0;
    for (auto own = masses.begin(); own != masses.end(); ++own) {
      const double place = own->first;
      const double mass = std::min(own->second, cap) / (place == span.lower || place == span.upper ? 1 : 2);
      if (place > span.lower)
        potential = potential + layer(place, own == masses.begin() ? span.lower : std::prev(own)->first, mass, share);
      if (place < span.upper)
        potential =
            potential + layer(place, std::next(own) == masses.end() ? span.upper : std::next(own)->first, mass, share);
    }
    if (share_ < 1) add_in_space(Range::whole(), {{{1, {{i_, form_.functions.number(potential)}}}}}, form_, problem_);
  }

  // On a layer of the width w, g z(0)^2 + t k (integral of z'^2) is at least g / (1 + g w / (n t k)) times the mean of
  // z^2, with n = 2 for a positive g and n = 3 for a negative one.
  Expression layer(double place, double neighbour, double mass, double share) {
    const double reach = (mass > 0 ? 2 : 3) * share * stiffness_ / mass;
    const double wanted = std::min(layer_loss * std::abs(reach), std::abs(neighbour - place) / 2);
    const double edge = place + std::copysign(wanted, neighbour - place);
    const double width = std::abs(edge - place);
    if (!(width > thinnest_layer * axis_.span.length() && width < std::abs(reach))) {
      share_ = HUGE_VAL;
      return 0;
    }
    const Expression x = Expression::variable(0);
    const auto [first, last] = std::minmax(place, edge);
    Expression height = mass / (width * (1 + width / reach));
    if (first > axis_.span.lower) height = height * Expression::of(Operation::less, {first, x});
    if (last < axis_.span.upper) height = height * Expression::of(Operation::less, {x, last});
    return height;
  }

  // |q z' z| is at most t k z'^2 + q^2 z^2 / (4 t k), for any share t. The square of a sum of terms f with the sizes s
  // is at most the sum of the s times that of the f^2 / s.
  void add_rough(const SparseSum& rough) {
    const std::vector<Span> spans = spans_of(form_);
    const SumArithmetic sums(form_.functions, spans);
    const double size = sums.size(rough) + rough.error.value();
    if (size == 0) return;
    const double most = (1 - share_) * (rough.products.empty() ? whole_diffusion : most_diffusion);
    double share = std::min(size * axis_.span.length() / (2 * std::numbers::pi * stiffness_), most);
    if (axis_.ends.fixed == std::array{false, false} && share > telling_roughness) share = most;
    const double factor = -size / (4 * share * stiffness_);
    share_ += std::isfinite(factor) ? share : HUGE_VAL;
    if (!(share_ < 1)) return;
    problem_.reaction += factor * rough.error.value();
    const Expression squared = Expression::of(Operation::power, {Expression::variable(0), 2});
    for (SparseSum::Product product : rough.products) {
      const double own = norm(sums.range(product));
      if (own == 0) continue;
      product.coefficient = product.coefficient * product.coefficient * (factor / own);
      for (SparseSum::Factor& f : product.factors)
        f.function = form_.functions.number(form_.functions[f.function].composed(squared));
      add_in_space(Range::whole(), {{product}}, form_, problem_);
    }
  }

  int i_;
  Form& form_;
  Problem& problem_;
  const Form::Axis& axis_;
  double stiffness_;  // the least diffusion
  double share_ = 0;
};

std::optional<Problem> with_split(Problem problem, const FieldSplit& split, double correlation, Form& form) {
  for (const auto& [range, sum] : symmetric_summands(split.potential, form)) add_in_space(range, sum, form, problem);
  for (MatrixEntry& entry : problem.diffusion) {
    if (entry.column != entry.row) continue;
    const double share = LineBound(entry.row, form, problem).add(split.components[entry.row]);
    if (!(share < 1)) return std::nullopt;
    entry.value *= 1 - share * std::min(correlation, 1.0);
  }
  return problem;
}

}  // namespace

std::vector<Problem> symmetric_problems(const ValidProblem& valid, double accuracy, Form& form) {
  const Problem& given = valid.problem;
  Problem problem{.dim = given.dim,
                  .diffusion = given.diffusion,
                  .reaction = given.reaction,
                  .potential = given.potential,
                  .weight = given.weight,
                  .sides = given.sides,
                  .conductivity = given.conductivity,
                  .coulomb = given.coulomb,
                  .capacity = given.capacity};
  for (Side& side : problem.sides) side.flux = {};
  const auto varies = [&](const Summand& summand) { return reaches_coordinate(summand.terms, given.dim); };
  if (std::ranges::any_of(given.conductivity, varies)) {
    const double least = form.diffusion.value() * form.equivalence.lower / valid.correlation.lower;
    problem.conductivity = {{{Term{least}}, least, least}};
  }
  const std::vector<Span> spans = spans_of(form);
  Expander expander(form.functions, spans, form.dim, FitNorm::largest, accuracy, option_of(Origin::interaction));
  for (const Summand& summand : given.interaction) {
    if (!varies(summand)) {
      problem.interaction.push_back(summand);
    } else if (std::isfinite(summand.least) && std::ranges::any_of(summand.terms, [](const Term& term) {
                 return term.general || term.inverse_power;
               })) {
      problem.reaction += summand.least;
    } else {
      add_in_space(Range::whole(), expander.expand(summand.terms, false), form, problem);
    }
  }
  if (form.symmetric.splits.empty()) return {problem};
  std::vector<Problem> problems;
  for (const FieldSplit& split : form.symmetric.splits) {
    if (std::optional<Problem> own = with_split(problem, split, valid.correlation.lower, form))
      problems.push_back(std::move(*own));
  }
  return problems;
}

}  // namespace htwave
