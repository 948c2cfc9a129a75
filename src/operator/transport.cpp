#include "operator/transport.hpp"

#include <cmath>

#include "core/fail.hpp"
#include "function/sum_arithmetic.hpp"
#include "linalg/products.hpp"

namespace htwave {
namespace {

bool has_zero_fit(const SparseSum::Product& product, const FunctionTable& table) {
  return std::ranges::any_of(product.factors, [&](const SparseSum::Factor& factor) {
    const Cellwise* fit = table[factor.function].fitted();
    return fit != nullptr && largest_magnitude(fit->coefficients) == 0;
  });
}

std::vector<SparseSum> expanded_field(const VectorField& field, Origin origin, double accuracy, Form& form) {
  const std::vector<Span> spans = spans_of(form);
  Expander expander(form.functions, spans, form.dim, FitNorm::largest, accuracy, option_of(origin));
  std::vector<SparseSum> components(form.dim);
  for (std::size_t i = 0; i < field.size(); ++i) {
    SparseSum& own = components[i] = expander.expand(field[i], false);
    // A callable that is zero gives these. They must not count as terms along a coordinate.
    std::erase_if(own.products,
                  [&](const SparseSum::Product& product) { return has_zero_fit(product, form.functions); });
  }
  return components;
}

SparseSum single_factor(double coefficient, int coordinate, int function) {
  if (function == FunctionTable::zero) return {};
  if (function == FunctionTable::one) return {{{coefficient, {}}}};
  return {{{coefficient, {{coordinate, function}}}}};
}

void add_component(const SparseSum& sum, double sign, int coordinate, int derivatives, Origin origin, Form& form) {
  for (const auto& [coefficient, factors] : sum.products) {
    if (!coefficient.fits_double()) refuse("{}: a coefficient is outside the range of a double", option_of(origin));
    std::map<int, Form::Factor> own;
    for (const auto& [i, function] : factors) own[i] = {.function = function, .origin = origin};
    if (derivatives != 0) {
      own[coordinate].derivatives = derivatives;
      own[coordinate].origin = origin;
    }
    form.add(sign * coefficient.value(), std::vector<std::pair<int, Form::Factor>>(own.begin(), own.end()));
  }
  form.rigour = std::max(form.rigour, sum.rigour);
}

}  // namespace

// With rho = exp(2 psi), u = exp(-psi) z and the test function exp(psi) phi, both fields gain K grad psi, and the
// potential is -grad psi . (K grad psi + b + v).
Transport transport_of(const Problem& problem, const NormWeight& weight, double accuracy, Form& form) {
  Transport transport{expanded_field(problem.convection, Origin::convection, accuracy, form),
                      expanded_field(problem.drift, Origin::drift, accuracy, form),
                      {.rigour = weight.rigour},
                      {}};
  transport.difference = transport.convection;
  for (int i = 0; i < form.dim; ++i) SumArithmetic::add(-1, transport.drift[i], transport.difference[i]);
  if (weight.slopes.empty()) return transport;
  const std::vector<Span> spans = spans_of(form);
  const SumArithmetic sums(form.functions, spans);
  const auto slope = [&](int i) { return single_factor(1, i, form.functions.number(weight.slopes[i])); };
  const auto root = [&](double factor, int i) {
    return single_factor(factor, i, form.functions.number(problem.weight, i));
  };
  Expander expander(form.functions, spans, form.dim, FitNorm::largest, accuracy, option_of(Origin::conductivity));
  SparseSum conductivity = problem.conductivity.empty() ? SparseSum{{{1, {}}}} : SparseSum{};
  for (const Summand& summand : problem.conductivity)
    conductivity = expander.expand(summand.terms, false, std::move(conductivity));

  std::vector<SparseSum> fluxes(form.dim);
  for (const auto& [i, j, value] : problem.diffusion)
    SumArithmetic::add(1, sums.product(sums.product(root(value, i), root(1, j)), slope(j)), fluxes[i]);
  for (int i = 0; i < form.dim; ++i) {
    const SparseSum flux = sums.product(conductivity, fluxes[i]);
    SumArithmetic::add(1, flux, transport.convection[i]);
    SumArithmetic::add(-1, sums.product(slope(i), transport.convection[i]), transport.potential);
    SumArithmetic::add(-1, sums.product(slope(i), transport.drift[i]), transport.potential);
    SumArithmetic::add(1, flux, transport.drift[i]);
  }
  return transport;
}

void add_transport(const Transport& transport, Form& form) {
  const std::vector<Span> spans = spans_of(form);
  const SumArithmetic sums(form.functions, spans);
  for (int i = 0; i < form.dim; ++i) {
    const SparseSum& convection = transport.convection[i];
    const SparseSum& drift = transport.drift[i];
    const double error = (convection.error + drift.error).value();
    const double speed = sums.size(convection) + sums.size(drift) + error;
    if (!std::isfinite(speed))
      refuse("{} must be bounded, but its component {} has no finite bound on the box",
             option_of(std::isfinite(sums.size(drift)) ? Origin::convection : Origin::drift), i + 1);
    form.first_order.speeds.push_back(speed / spans[i].length());
    form.first_order.errors.push_back(error / spans[i].length());
    add_component(convection, 1, i, trial_derivative, Origin::convection, form);
    add_component(drift, -1, i, test_derivative, Origin::drift, form);
  }
  add_component(transport.potential, 1, 0, 0, Origin::drift, form);
  form.fit_errors.potential += transport.potential.error.value();
}

}  // namespace htwave
