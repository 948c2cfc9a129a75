#include "operator/symmetric_problem.hpp"

#include <cmath>
#include <numbers>

#include "function/sum_arithmetic.hpp"

namespace htwave {
namespace {

// Of a coordinate's diffusion, to pay for a rough field.
constexpr double whole_diffusion = 0.999;
constexpr double telling_roughness = 1e-4;  // a share from which a coordinate without a D face gives up all of it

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

// |q z' z| is at most t k z'^2 + q^2 z^2 / (4 t k), for any share t of the diffusion k.
void pay_for_rough_fields(const ValidProblem& valid, Form& form, Problem& problem) {
  for (MatrixEntry& entry : problem.diffusion) {
    const int i = entry.row;
    if (entry.column != i || form.symmetric.rough.empty() || form.symmetric.rough[i] == 0) continue;
    const Form::Axis& axis = form.axes[i];
    const double stiffness = form.equivalence.lower * form.diffusion.value() * axis.diffusion *
                             square(form.functions.range(axis.weight, axis.span).lower()) *
                             form.functions.range(axis.conductivity, axis.span).lower() / square(axis.span.length());
    const double rough = form.symmetric.rough[i];
    double share = std::min(rough / (2 * std::numbers::pi * stiffness), whole_diffusion);
    if (axis.ends.fixed == std::array{false, false} && share > telling_roughness) share = whole_diffusion;
    entry.value *= 1 - share * std::min(valid.correlation.lower, 1.0);
    problem.reaction -= square(rough) / (4 * share * stiffness);
  }
}

}  // namespace

bool reaches_coordinate(std::span<const Term> terms, int first) {
  return std::ranges::any_of(terms, [&](const Term& term) {
    return std::ranges::any_of(term.factors, [&](const Term::Factor& factor) { return factor.coordinate >= first; }) ||
           (!term.coordinates.empty() && term.coordinates.back() >= first);
  });
}

Problem symmetric_problem(const ValidProblem& valid, double accuracy, Form& form) {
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
  for (int i = 0; i < given.dim; ++i) {
    Side& side = problem.sides[i];
    side.flux = {};
    for (int end = 0; end < 2 && !form.symmetric.springs.empty(); ++end) {
      if (!(form.symmetric.springs[i].at(end) > 0)) continue;
      side.boundary.at(end) = Boundary::robin;
      side.robin.at(end) += form.symmetric.springs[i].at(end);
    }
  }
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
  for (const auto& [range, sum] : symmetric_summands(form)) add_in_space(range, sum, form, problem);
  pay_for_rough_fields(valid, form, problem);
  return problem;
}

}  // namespace htwave
