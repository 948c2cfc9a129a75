#include "operator/form.hpp"

#include <algorithm>

#include "core/fail.hpp"
#include "operator/log_field.hpp"
#include "operator/transport.hpp"
#include "problem/distributions.hpp"

namespace htwave {
namespace {

constexpr int chain_reach = 2;  // coordinates up to this far apart are neighbours

bool is_chain(const Form& form) {
  const ProductSum& products = form.products;
  for (Size p = 0; p < products.size(); ++p) {
    std::uint32_t end = products.starts[p + 1];
    if (form.axes[products.factors[end - 1].coordinate].is_time()) --end;
    const int reach = products.factors[end - 1].coordinate - products.factors[products.starts[p]].coordinate;
    const bool closes_ring = end - products.starts[p] == 2 && reach == form.dim - 1;
    if (reach > chain_reach && !closes_ring) return false;
  }
  return products.size() > 0 && products.pairs.empty();
}

}  // namespace

bool Form::Axis::has_mixed_derivatives() const {
  const auto is_mixed = [](const Factor& factor) {
    return factor.derivatives == trial_derivative || factor.derivatives == test_derivative;
  };
  return std::ranges::any_of(factors, is_mixed) ||
         std::ranges::any_of(terms, [&](const auto& term) { return is_mixed(term.first); });
}

int Form::number(int coordinate, const Factor& factor) {
  numbers_.resize(axes.size());
  std::vector<Factor>& known = axes[coordinate].factors;
  const auto [entry, is_new] = numbers_[coordinate].try_emplace(factor, static_cast<int>(known.size()));
  if (is_new) known.push_back(factor);
  return entry->second;
}

void Form::add(double coefficient, std::span<const std::pair<int, Factor>> product) {
  if (coefficient == 0) return;
  if (product.empty()) {
    constant += coefficient;
  } else if (product.size() == 1) {
    axes[product[0].first].terms[product[0].second] += coefficient;
  } else {
    std::vector<ProductSum::Factor> numbered;
    numbered.reserve(product.size());
    for (const auto& [coordinate, factor] : product) numbered.push_back({coordinate, number(coordinate, factor)});
    products.add(coefficient, numbered);
  }
}

Ends ends_of(const Side& side) {
  return {{side.boundary[0] == Boundary::dirichlet, side.boundary[1] == Boundary::dirichlet},
          side.robin,
          side.boundary[0] == Boundary::periodic};
}

std::vector<Span> spans_of(const Form& form) {
  std::vector<Span> spans;
  spans.reserve(form.axes.size());
  for (const Form::Axis& axis : form.axes) spans.push_back(axis.span);
  return spans;
}

Form form_of(const ValidProblem& valid, double accuracy, FormUse use, double capacity_shift) {
  const Problem& problem = valid.problem;
  Form form;
  form.dim = problem.dim;
  form.may_shift = use == FormUse::eigenvalues;
  for (const Side& side : all_sides(problem)) {
    const auto kind = std::ssize(form.axes) < problem.dim ? Coordinate::Kind::space : Coordinate::Kind::parameter;
    form.axes.push_back({{kind, {side.lower, side.upper}}, ends_of(side)});
  }
  for (int j = 0; j < problem.parameters; ++j)
    form.axes[problem.dim + j].distribution = distribution_at(problem.distributions, j);
  if (problem.evolution) form.axes.back().kind = Coordinate::Kind::time;
  const NormWeight weight = norm_weight_of(problem);
  std::optional<Transport> transport;
  if (has_first_order_terms(problem) || !weight.slopes.empty()) {
    transport = transport_of(problem, weight, accuracy, form);
    split_transport(problem, *transport, accuracy, form);
  }
  form.may_be_indefinite = transport || problem.evolution;
  if (problem.evolution) add_time_derivative(problem, accuracy, capacity_shift, form);
  add_potentials(problem, accuracy, form);
  if (!problem.capacity.empty() && use != FormUse::eigenvalues && !problem.evolution)
    refuse("--capacity has no effect on a solve");
  const SparseSum capacity = problem.evolution ? SparseSum{} : add_capacity(problem, accuracy, form);
  const bool may_weigh = use == FormUse::weighted_solve && problem.coulomb.empty() && !form.may_be_indefinite;
  add_diffusion(problem, valid.correlation, accuracy, may_weigh, form);
  if (!problem.exponent.empty()) add_log_field(problem, accuracy, form);
  tame_attractive_poles(problem, accuracy, form);
  add_coulomb_terms(problem, accuracy, form);
  if (form.capacity.is_mass()) shift_by_capacity(capacity, form);
  if (transport) add_transport(*transport, form);
  form.is_chain = is_chain(form);
  return form;
}

}  // namespace htwave
