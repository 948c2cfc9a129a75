#include "solver/solver.hpp"

#include <fmt/format.h>

#include <algorithm>

#include "core/fail.hpp"
#include "core/limits.hpp"
#include "function/cut_effect.hpp"
#include "function/measure.hpp"
#include "function/stored_measure.hpp"
#include "function/stored_order.hpp"
#include "solver/consistency.hpp"
#include "solver/resources.hpp"
#include "solver/solution.hpp"
#include "solver/solver_parts.hpp"
#include "solver/two_chains.hpp"

namespace htwave {
namespace {

constexpr double largest_exponent = 1e9;
/// Of the tolerance. If the output adds more to the error, no iteration makes up for it.
constexpr double largest_output_share = 0.8;
constexpr double output_margin = 1.1;  // for what that error changes with the iterate
const std::string sharper_prefix = "sharper.";

}  // namespace

Solver::Solver(const Communicator& comm, Problem problem, const Settings& settings, Defaults defaults) {
  auto setup = std::make_shared<SolverSetup>(comm, std::move(problem), settings, defaults);
  Source rhs = std::exchange(setup->valid.problem.rhs, {});
  setup->valid.problem.rhs.stored = rhs.stored;  // the tree may depend on it
  parts_ = std::make_unique<Parts>(std::move(setup), std::move(rhs), defaults.method);
}

Solver::Solver(const Solver& earlier, Source rhs) {
  const std::shared_ptr<SolverSetup>& setup = earlier.parts_->setup;
  setup->tree.comm().together([&] {
    validate(rhs, setup->valid, "--rhs");
    check_cuts(rhs.terms, setup->valid.problem, "--rhs");
  });
  if (rhs.stored && !setup->takes(*rhs.stored)) {
    Problem problem = setup->valid.problem;
    problem.rhs.stored = rhs.stored;
    auto suited = std::make_shared<SolverSetup>(setup->tree.comm(), std::move(problem), setup->settings,
                                                Defaults{.tree = setup->has_default_tree});
    suited->set_weight = setup->set_weight;
    suited->open_weights = setup->open_weights;
    parts_ = std::make_unique<Parts>(std::move(suited), std::move(rhs), false);
    return;
  }
  parts_ = std::make_unique<Parts>(setup, std::move(rhs), false);
  parts_->iteration->follow(*earlier.parts_->iteration);
}

Solver::~Solver() = default;

const Tree& Solver::tree() const { return parts_->setup->trees.stored_tree(); }

int Solver::dim() const { return parts_->op->dim(); }

const Settings& Solver::settings() const { return parts_->settings; }

const std::vector<Progress>& Solver::history() const { return parts_->iteration->history(); }

StateRecord Solver::record() const {
  StateRecord record = to_record(parts_->iteration->state(), history());
  if (const SharperSolve* sharper = parts_->sharper.get())
    nest_record(sharper_prefix, to_record(sharper->iteration.state(), sharper->iteration.history()), record);
  return parts_->setup->trees.to_stored_tree(std::move(record));
}

std::string Solver::chosen_norm_weight() const {
  return parts_->setup->open_weights.empty() ? "" : parts_->setup->open_weights.front();
}

double Solver::condition_number() const { return parts_->setup->condition; }

void Solver::restore(StateRecord record) {
  // Data resolved for another tolerance may have been given other units.
  const auto exponent = [&](const char* name) {
    if (!record.numbers.contains(name) || !(std::abs(record.numbers.at(name)) < largest_exponent))
      fail_file("the checkpoint lacks the number '{}'", name);
    return static_cast<std::int64_t>(record.numbers.at(name));
  };
  const std::int64_t operator_exponent = exponent("operator_exponent");
  const std::int64_t load_exponent = exponent("load_exponent");
  const bool has_other_units = operator_exponent != parts_->op->exponent();
  if (has_other_units && parts_->setup.use_count() > 1) fail_file("the checkpoint belongs to another operator");
  if (has_other_units || load_exponent != parts_->iteration->load().exponent) {
    parts_->iteration.reset();
    if (has_other_units) parts_->setup->make_operator(operator_exponent);
    parts_->start(false, load_exponent);
  }
  record = parts_->setup->trees.from_stored_tree(std::move(record));
  // Another tolerance has other fits of the data.
  const bool has_same_data =
      record.numbers.contains("tolerance") && record.numbers.at("tolerance") == parts_->inner.tolerance;
  std::optional<StateRecord> sharper = has_same_data ? nested_record(sharper_prefix, record) : std::nullopt;
  parts_->iteration->restore(std::move(record));
  if (!sharper) return;
  const double tolerance = sharper->numbers["tolerance"];
  if (!(tolerance > 0)) fail_file("the checkpoint lacks the number '{}tolerance'", sharper_prefix);
  parts_->start_sharper(tolerance, std::move(sharper));
}

std::optional<StopReason> Solver::step(const std::function<bool()>& stop_requested) {
  const std::optional<StopReason> reason = parts_->step(*parts_->iteration, stop_requested);
  if (reason != StopReason::converged || !parts_->has_output_error()) return reason;
  // The status is that of the function that users get.
  const double added = parts_->output().error();
  const double tolerance = settings().tolerance;
  if (parts_->iteration->state().error_upper + added <= tolerance) return reason;
  if (!(added < largest_output_share * tolerance)) return StopReason::rounding_floor;
  parts_->inner.tolerance = tolerance - output_margin * added;
  return parts_->step(*parts_->iteration, stop_requested);
}

std::string Solver::obstacle() const {
  if (parts_->iteration->stop_reason() != StopReason::converged) return parts_->iteration->obstacle("--rhs");
  const Parts::Output& output = parts_->output();
  return fmt::format("dividing the result by the root of {} adds {:.1e} to the bound",
                     output.of_weight > output.of_distributions ? "--norm-weight" : "the density of --distribution",
                     output.error());
}

std::string Solver::hindrance() const { return parts_->iteration->hindrance(); }

bool Solver::has_uncertified_iterate() const {
  return parts_->iteration->scheme().uncertified(parts_->iteration->state()) != nullptr;
}

void Solver::certify_newest() {
  const Limits limits(parts_->matrix_bytes, {});
  parts_->iteration->certify_newest();
}

Outcome Solver::outcome(StopReason reason) const {
  const Iteration& iteration = *parts_->iteration;
  const SolverState& state = iteration.state();
  const Operator& op = *parts_->op;
  const Iterate best = parts_->setup->trees.to_stored_tree(iteration.result());
  const Usage usage = iteration.scheme().usage(*state.best);
  const Scaled root = parts_->setup->weight.unit;
  const Scaled unit = op.volume() * root * root * Scaled(1, iteration.load().exponent + parts_->exponent());
  const Load& load = iteration.load();
  const double shift = load.lifting ? load.lifting->shift : 0;
  const Spectrum energy = shift > 0 || (load.lifting && !op.is_symmetric())
                              ? enclose_lifted_energy(op, {load, *iteration.best(), state.error_absolute})
                              : Spectrum{state.energy_lower, state.energy_upper};
  const std::vector<Distribution>& distributions = parts_->setup->distributions();
  const Parts::Output& output = parts_->output();
  Outcome result{.reason = reason,
                 .error_lower = std::max(state.error_lower - output.error(), 0.0),
                 .error_upper = state.error_upper + output.error(),
                 .rigour = std::max(op.rigour(), iteration.load().rigour),
                 .integral = integral_of(*best, distributions) * op.volume() * Scaled(1, parts_->exponent()),
                 .energy = {unit * energy.lower, unit * energy.upper},
                 .max_rank = max_rank(best->tensor),
                 .coefficients = usage.coefficients,
                 .max_level = usage.max_level,
                 .function = output.function,
                 .active = iteration.scheme().active_functions(*state.best)};
  if (op.tree().has_two_chains()) {
    auto on_chains = std::exchange(result.active, decltype(result.active)(tree().size()));
    tree().each_leaf(
        [&](int node, int) { result.active[node] = std::move(on_chains[counterpart(tree(), node, op.tree())]); });
  }
  if (!parts_->setup->weight.roots.empty()) {
    result.integral =
        integral_of(cells_on(tree(), result.function), distributions) * op.volume() * result.function.factor;
  }
  if (!distributions.empty()) {
    result.function = times_roots(std::move(result.function), distributions, -1);
    result.cut_weight = cut_weight_of(*best, distributions);
  }
  result.proven = parts_->setup->is_proven;
  result.norm_shift = Scaled(shift, op.exponent()).value();
  require_consistent(result);
  result.max_intermediate_rank = highest_rank(history(), result.max_rank);
  return result;
}

void Solver::check_face(const FaceQuantity& quantity) const { static_cast<void>(parts_->loads_of(quantity)); }

void Solver::guess(const StoredFunction& function) {
  const Limits limits(std::max(parts_->matrix_bytes, setup_bytes), {});
  const StoredFunction ordered =
      in_order_of(tree(), times_roots(function, parts_->setup->distributions(), 1), settings().tolerance).function;
  std::optional<CellTensor> v = parts_->unknown_of(ordered).function;
  if (!v) refuse("--first-guess lives on another box or tree");
  if (reference_profile(*parts_->op, *v).norm < largest_norm) parts_->iteration->guess(std::move(*v));
}

}  // namespace htwave
