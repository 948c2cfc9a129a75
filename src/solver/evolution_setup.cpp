#include "solver/evolution_setup.hpp"

#include <set>

#include "certify/slab_bound.hpp"
#include "core/fail.hpp"
#include "core/watch.hpp"
#include "function/cancellation.hpp"
#include "function/function_tensor.hpp"
#include "function/measure.hpp"
#include "function/resolve_coefficient.hpp"
#include "function/source_terms.hpp"
#include "operator/symmetric_problem.hpp"
#include "parallel/decisions.hpp"
#include "problem/term_coordinates.hpp"
#include "solver/resources.hpp"
#include "solver/solver_parts.hpp"
#include "solver/stored_datum.hpp"
#include "solver/two_chains.hpp"

namespace htwave {
namespace {

constexpr double rate_slack = 0.15;  // over the end time
// Of the fit that gives the norms.
constexpr double capacity_accuracy = 1e-6;
constexpr double separable_capacity_accuracy = 1e-12;
constexpr double spared_fineness = 5;  // of coefficients against data, since finer fits have higher ranks
/// Over the end time: the multiples of a vanishing capacity that are tried against the negative terms.
constexpr std::array capacity_shifts{4.0, 16.0, 64.0, 256.0};
constexpr double checking_accuracy = 1e-4;
constexpr double break_accuracy = 1e-8;
constexpr int break_scan_level = 10;
constexpr double closest_breaks = 1e-11;     // of the end time
constexpr double longest_evolution = 1e100;  // in the operator's units; its inverse is the shortest

/// Of all terms that may depend on time.
void each_term(const Problem& problem, const std::function<void(const Term&)>& visit) {
  for (const std::vector<Term>* terms : {&problem.rhs.terms, &problem.dirichlet}) std::ranges::for_each(*terms, visit);
  for (const FaceFlux& flux : problem.fluxes) std::ranges::for_each(flux.terms, visit);
  for (const auto* summands : {&problem.interaction, &problem.conductivity}) {
    for (const Summand& summand : *summands) std::ranges::for_each(summand.terms, visit);
  }
  for (const VectorField* field : {&problem.convection, &problem.drift}) {
    for (const std::vector<Term>& terms : *field) std::ranges::for_each(terms, visit);
  }
}

/// The jumps and kinks of the factors in time. One that lies next to another or to a stored time is moved there.
Vector breaks_in_time(const Problem& problem, const Vector& times) {
  const Span span{0, times.back()};
  FunctionTable table;
  std::set<int> functions;
  each_term(problem, [&](const Term& term) {
    for (const auto& [i, value] : term.factors) {
      if (i == problem.dim + problem.parameters) functions.insert(table.number(Univariate(value)));
    }
  });
  std::set<double> places(times.begin(), times.end());
  places.insert(0);
  Vector breaks;
  for (const int function : functions) {
    const double size = norm(table.range(function, span));
    if (!std::isnormal(size)) continue;
    for (const double place : decided([&] {
           const Coefficient fit =
               resolve_coefficient(table[function], span, {break_accuracy, size, break_scan_level, "a function of t"});
           const std::vector<Position> found = features_of(fit.grid(), fit.jumps());
           return Vector(found.begin(), found.end());
         })) {
      const auto near = places.lower_bound(place - closest_breaks * span.upper);
      if (near == places.end()) continue;
      breaks.push_back(*near < place + closest_breaks * span.upper ? *near : place);
      places.insert(breaks.back());
    }
  }
  std::ranges::sort(breaks);
  return breaks;
}

bool has_any_data(const Problem& problem) {
  const auto has_flux = [](const Side& side) { return side.flux != std::array{0.0, 0.0}; };
  return !problem.rhs.terms.empty() || problem.rhs.stored || !problem.dirichlet.empty() || !problem.fluxes.empty() ||
         std::ranges::any_of(problem.sides, has_flux);
}

/// Whether the form is its reference and a constant, plus the plain derivative in time.
bool is_sum_of_lines(const Form& form) {
  const auto is_plain = [](const Form::Axis& axis) { return axis.terms.size() == (axis.is_time() ? 1U : 0U); };
  return form.first_order.speeds.empty() && form.products.size() == 0 && form.products.pairs.empty() &&
         !form.fit_errors.any() && form.capacity.range.lower == 1 && form.capacity.range.upper == 1 &&
         std::ranges::all_of(form.axes, is_plain);
}

}  // namespace

EvolutionSetup::EvolutionSetup(const Communicator& comm, Problem problem, const Settings& given, Defaults defaults,
                               double finer)
    : settings(given),
      valid(validated(comm, std::move(problem), given)),
      matrix_bytes(matrix_limit(comm, given)),
      accuracy(std::max(data_share * given.tolerance / finer, finest_accuracy)),
      open_weights(weights_to_try(comm, valid, defaults)),
      form(make_form(comm, defaults, finer)),
      trees(comm, form, settings),
      spans(spans_of(form)),
      has_data(has_any_data(valid.problem)),
      is_by_lines(!has_data && is_sum_of_lines(form)) {
  const Limits limits(std::max(matrix_bytes, setup_bytes), {});
  spans.pop_back();
  if (is_by_lines) {
    form.axes.pop_back();
  } else {
    slab_tree = std::make_unique<Tree>(trees.tree, Tree::WithLastLeaf{});
  }
  const double own_accuracy = is_by_lines ? finest_accuracy : std::max(accuracy / trees.tree.dim(), finest_accuracy);
  op = std::make_unique<Operator>(slab_tree ? *slab_tree : trees.tree, std::exchange(form, {}), own_accuracy);
  defaults.tree = false;
  for (const double shift : capacity_shifts) {
    if (op->capacity_shift() == 0 || std::isfinite(reference_rate(*op))) break;
    op = std::make_unique<Operator>(op->tree(), make_form(comm, defaults, finer, shift), own_accuracy);
  }
  require_modest_ranks(*op);
  if (!(duration(until()) < longest_evolution && duration(until()) > 1 / longest_evolution))
    refuse("--until is out of all proportion to the time that the operator takes; scale the time");
  const Problem& own = valid.problem;
  if (op->capacity().range.lower < op->capacity().range.upper) {
    Source m;
    for (const Summand& summand : own.capacity) std::ranges::copy(summand.terms, std::back_inserter(m.terms));
    capacity = fit_function(
        trees.tree, spans, own.dim, m, ErrorMeasure::largest,
        op->capacity().error > 0 ? std::min(capacity_accuracy, accuracy) : separable_capacity_accuracy, "--capacity");
  }
  if (own.rhs.stored) stored_source = fitted({.stored = own.rhs.stored}, 1, accuracy, "--rhs-file");
  const auto lacks_time = [&](const Summand& summand) { return !reaches_coordinate(summand.terms, trees.tree.dim()); };
  is_steady = std::ranges::all_of(own.conductivity, lacks_time) && std::ranges::all_of(own.interaction, lacks_time);
  check_data();
  find_rate();
}

// Data that cannot be fitted are refused before the first slab.
void EvolutionSetup::check_data() const {
  if (!has_data) return;
  const Activity activity("fitting the right-hand side and the boundary data");
  Vector ends = data.dirichlet.empty() ? Vector{} : breaks;
  ends.push_back(until());
  double start = 0;
  for (const double end : ends) {
    if (end == start) continue;
    const Operator part = op->on_slab({{std::exchange(start, end), end}, 1});
    const Load load = make_load(part, data, data.rhs, checking_accuracy, {}, LoadUse::elements);
    if (load.lifting) require_periodic(part, load);
  }
}

Form EvolutionSetup::make_form(const Communicator& comm, Defaults defaults, double finer, double capacity_shift) {
  Problem& problem = valid.problem;
  const Evolution& evolution = problem.evolution.value();
  settings.method = Method::galerkin;
  times = evolution.times;
  times.push_back(evolution.until);
  const Limits limits(std::max(matrix_bytes, setup_bytes), {});
  const double own_accuracy = std::max(coupling_share * settings.tolerance * spared_fineness / finer, finest_accuracy);
  Form made;
  deciding_once(comm, [&] {
    if (!open_weights.empty()) defaults.set_weight(problem, open_weights.front());
    made = form_of(valid, own_accuracy, FormUse::solve, capacity_shift);
    symmetric = symmetric_problems(valid, own_accuracy, made);
    weight = norm_weight_of(problem);
    // Terms that cancel leave rounding noise, which would drown a small solution.
    if (is_quickly_multiplied_out(problem.rhs) && cancels_exactly(problem.rhs, spans_of(made), problem.dim))
      problem.rhs = {};
    data = with_weighted_data(problem, weight);
    data.rhs.stored.reset();
    breaks = breaks_in_time(problem, times);
  });
  if (defaults.tree) {
    settings.tree = default_tree(
        comm, made, problem, evolution.initial.stored ? evolution.initial.stored : problem.rhs.stored, settings.tree);
  }
  return made;
}

void EvolutionSetup::find_rate() {
  rate = {reference_rate(*op)};
  if (!std::isfinite(rate.value)) {
    refuse(
        "--capacity: where it vanishes, no bound was found for the growth that the negative terms cause; keep it "
        "positive, or see --reaction, --potential and --interaction");
  }
  if (is_by_lines) return;
  rate = least_eigenvalue(trees.tree.comm(), std::exchange(symmetric, {}), duration(rate.value),
                          {.absolute = rate_slack / until()}, settings);
  rate.value = Scaled(rate.value, -op->exponent()).value();
}

FittedTensor EvolutionSetup::fitted(Source source, int power, double own_accuracy, std::string_view option) const {
  const Tree& tree = trees.stored_tree();
  const int dim = valid.problem.dim;
  const std::vector<Distribution>& distributions = valid.problem.distributions;
  const auto fit = [&](const Source& own) {
    return fit_function(tree, spans, dim, own, ErrorMeasure::l2, own_accuracy, option, distributions);
  };
  source.terms = weighted(std::move(source.terms), weight, dim, power);
  Scaled stored_error;
  if (source.stored && !(weight.roots.empty() && distributions.empty())) {
    StoredDatum own = stored_datum(tree, *source.stored, distributions, weight, power, own_accuracy, option);
    source.stored = std::move(own.function);
    const FittedTensor alone = fit({.stored = source.stored});
    stored_error = Scaled((1 + alone.error) * own.error, alone.exponent);
  }
  FittedTensor result = fit(source);
  result.function = *trees.from_stored_tree(share(std::move(result.function)));
  result.error += (stored_error * Scaled(1, -result.exponent)).value();
  return result;
}

double EvolutionSetup::norm_of(const CellTensor& v) const {
  const double plain = l2_norm(v);
  double squared = op->capacity().range.lower * square(plain);
  if (capacity) {
    const double own = l2_product(v, pointwise_product(capacity->function, v)) - capacity->error * square(plain);
    squared = std::max(squared, Scaled(own, capacity->exponent).value());
  }
  return std::sqrt(squared) * (1 - stage_rounding * trees.tree.size());
}

// A function keeps the form in which a checkpoint returns it.
Moment EvolutionSetup::normalised(CellTensor function, Moment moment) const {
  moment.norm = norm_of(function);
  const double size =
      moment.norm > 0 ? moment.norm : std::max(l2_norm(function), std::isfinite(moment.error) ? moment.error : 0);
  const std::int64_t shift = Scaled(size).exponent();
  const double factor = Scaled(1, -shift).value();
  function.tensor = as_restored(scaled(std::move(function.tensor), factor));
  moment.function = share(std::move(function));
  moment.exponent += shift;
  for (double* number : {&moment.norm, &moment.error, &moment.noise, &moment.estimate}) *number *= factor;
  return moment;
}

Moment EvolutionSetup::initial(double own_accuracy) const {
  const Activity activity("fitting --initial");
  FittedTensor fit = fitted(valid.problem.evolution.value().initial, 1, own_accuracy, "--initial");
  const double error = fit.error * std::sqrt(op->capacity().range.upper);
  return normalised(
      std::move(fit.function),
      {.exponent = fit.exponent, .error = error, .noise = error, .estimate = error, .rigour = fit.rigour});
}

}  // namespace htwave
