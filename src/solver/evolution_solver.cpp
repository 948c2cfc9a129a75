#include "solver/evolution_solver.hpp"

#include <numbers>

#include "core/fail.hpp"
#include "function/measure.hpp"
#include "function/source_terms.hpp"
#include "function/stored_measure.hpp"
#include "solver/consistency.hpp"
#include "solver/element_iterates.hpp"
#include "solver/evolution_parts.hpp"
#include "solver/resources.hpp"
#include "solver/solution.hpp"

namespace htwave {
namespace {

constexpr double dear_growth = 1e3;
constexpr double finest_evolution = 1e-9;    // about the least relative error that rounding leaves
constexpr double weighting_accuracy = 1e-3;  // of the tolerance
constexpr double spent_room = 0.5;           // of what a stored function leaves of the tolerance, for lower ranks

/// The function that users get, with its relative error.
Snapshot snapshot_of(const EvolutionSetup& setup, const Moment& moment) {
  const double tolerance = setup.settings.tolerance;
  const double root = std::sqrt(setup.op->capacity().range.upper);
  const double room = std::max(tolerance / (1 + tolerance) * moment.norm - moment.error, 0.0);
  CellTensor v = *moment.function;
  Truncation cut =
      recompress(hsvd(orthogonalise(BlockTensor(v.tensor))), std::min(spent_room * room, moment.error) / root);
  v.tensor = std::move(cut.tensor);
  double error = moment.error + root * cut.error;
  const double size = root * l2_norm(v);
  const Iterate own = setup.trees.to_stored_tree(share(std::move(v)));
  Snapshot snapshot{.time = moment.time, .max_rank = max_rank(own->tensor), .function = stored(own, moment.exponent)};
  const Tree& tree = setup.trees.stored_tree();
  if (!setup.weight.roots.empty()) {
    const double accuracy = weighting_accuracy * tolerance * (size > 0 ? moment.norm / size : 1);
    Reweighted plain = reweighted(tree, snapshot.function, setup.weight, -1, std::max(accuracy, finest_accuracy));
    snapshot.function = std::move(plain.function);
    error += plain.error * size;
  }
  const std::vector<Distribution>& distributions = setup.valid.problem.distributions;
  snapshot.integral =
      integral_of(cells_on(tree, snapshot.function), distributions) * setup.op->volume() * snapshot.function.factor;
  snapshot.function = times_roots(std::move(snapshot.function), distributions, -1);
  error += roots_error(distributions) * size;
  snapshot.error_upper =
      error == 0 ? 0 : (moment.error < moment.norm ? error / (moment.norm - moment.error) : HUGE_VAL);
  const double estimate = std::hypot(std::max(moment.estimate, moment.noise), root * cut.error);
  snapshot.error_estimate = estimate > 0 ? std::min(estimate / moment.norm, snapshot.error_upper) : 0;
  return snapshot;
}

}  // namespace

EvolutionSolver::EvolutionSolver(const Communicator& comm, Problem problem, std::vector<Source> densities,
                                 const Settings& settings, Defaults defaults)
    : parts_(std::make_unique<Parts>(comm, std::move(problem), std::move(densities), settings, defaults)) {}

EvolutionSolver::~EvolutionSolver() = default;

const Tree& EvolutionSolver::tree() const { return parts_->setup.trees.stored_tree(); }

int EvolutionSolver::dim() const { return parts_->setup.valid.problem.dim; }

const Settings& EvolutionSolver::settings() const { return parts_->setup.settings; }

std::string EvolutionSolver::chosen_norm_weight() const {
  return parts_->setup.open_weights.empty() ? "" : parts_->setup.open_weights.front();
}

const std::vector<Progress>& EvolutionSolver::history() const { return parts_->history; }

StateRecord EvolutionSolver::record() const {
  return parts_->setup.trees.to_stored_tree(record_of(parts_->state, history()));
}

// Slabs are not stored, so bounds that cannot be trusted cannot be made anew either.
void EvolutionSolver::restore(StateRecord record) {
  if (record.has_outdated_bounds() || record.may_be_foreign) {
    fail_file(
        "the checkpoint's bounds cannot be confirmed, since its problem has callables or an earlier release wrote it; "
        "start the evolution again");
  }
  const EvolutionSetup& setup = parts_->setup;
  record = setup.trees.from_stored_tree(std::move(record));
  EvolutionState state = evolution_state(record);
  for (const auto& [name, tensor] : record.tensors) check_grids(*tensor, setup.spans);
  if (std::exchange(state.aim, parts_->aim()) != parts_->aim()) {
    state.stalls = 0;
    state.tightness = 1;
    state.shortfall = HUGE_VAL;
  }
  parts_->state = std::move(state);
  parts_->history = std::move(record.history);
}

std::optional<StopReason> EvolutionSolver::step(const std::function<bool()>& stop_requested) {
  if (const std::optional<StopReason> reason = parts_->stop_reason()) return reason;
  return limited_step(parts_->setup.matrix_bytes, stop_requested, false, [&] { parts_->advance(); });
}

std::string EvolutionSolver::growth_warning() const {
  const EvolutionSetup& setup = parts_->setup;
  const double power = -setup.rate.value * setup.duration(setup.until());
  if (!(power > std::log(dear_growth))) return "";
  const bool is_hopeless = power > std::log(setup.settings.tolerance / finest_evolution);
  return fmt::format(
      "errors may grow by the factor 1e{:.1f} until the end, {} unless the solution grows as fast{}",
      power / std::numbers::ln10, is_hopeless ? "which puts --tol out of reach" : "which makes --tol dear",
      setup.op->has_time() && has_first_order_terms(setup.valid.problem) ? "; another --norm-weight may lower that"
                                                                         : "");
}

std::string EvolutionSolver::obstacle() const {
  const EvolutionSetup& setup = parts_->setup;
  if (parts_->stop_reason() == StopReason::converged) {
    return fmt::format("dividing the result by the root of {} raises the bound above it",
                       setup.weight.roots.empty() ? "the density of --distribution" : "--norm-weight");
  }
  const Moment* worst = &parts_->state.now;
  double shortfall = 0;
  for (const Parts::Verdict& own : parts_->verdicts(parts_->state)) {
    if (own.moment == nullptr || own.is_met() || !(own.moment->error > shortfall * own.wanted)) continue;
    shortfall = own.moment->error / own.wanted;
    worst = own.moment;
  }
  const int cause = parts_->state.cause;
  const std::string name = cause == EvolutionState::rounding_cause ? "rounding"
                           : cause == EvolutionState::data_cause
                               ? "the fit of the data"
                               : "the fit of " + std::string(option_of(Origin(cause)));
  std::string text =
      2 * worst->noise * shortfall > worst->error
          ? fmt::format("{} keeps the bound at {:.1e} at t = {}", name, worst->relative_error(), worst->time)
          : fmt::format("the passes gain no more at the bound {:.1e} at t = {}", worst->relative_error(), worst->time);
  if (worst->relative_error() <= setup.settings.tolerance) text += ", which is too large for the quantities";
  const Moment first = setup.initial(setup.accuracy);
  const Scaled ratio = first.absolute(first.norm) / worst->absolute(worst->norm);
  const double decades = std::log10(ratio.mantissa()) + std::log10(2) * static_cast<double>(ratio.exponent()) -
                         setup.rate.value * setup.duration(worst->time) / std::numbers::ln10;
  if (decades > std::log10(dear_growth) && std::isfinite(decades))
    text += fmt::format("; by then errors may have grown by the factor 1e{:.1f} against the solution", decades);
  return text;
}

Outcome EvolutionSolver::outcome(StopReason reason) const {
  const EvolutionSetup& setup = parts_->setup;
  const Moment& now = parts_->state.now;
  std::vector<Parts::Verdict> reached = parts_->verdicts(parts_->state);
  std::erase_if(reached, [](const Parts::Verdict& own) { return own.moment == nullptr; });
  if (reached.empty() || (reached.back().moment->time < now.time && now.time < setup.until()))
    reached.push_back(parts_->verdict(now));
  Outcome result{.reason = reason, .proven = true, .growth_rate = 0.0 - setup.duration(setup.rate.value)};
  for (const Parts::Verdict& own : reached) {
    Snapshot& snapshot = result.times.emplace_back(snapshot_of(setup, *own.moment));
    for (const EvolutionQuantities::Found& found : own.quantities) {
      snapshot.quantities.push_back(found.enclosure);
      snapshot.quantities.back().reason = own.is_met() ? StopReason::converged : reason;
    }
    result.error_upper = std::max(result.error_upper, snapshot.error_upper);
    const CutWeight cut = cut_weight_of(*own.moment->function, setup.valid.problem.distributions);
    if (cut.share > result.cut_weight.share) result.cut_weight = cut;
    result.rigour = std::max(result.rigour, own.moment->rigour);
    result.proven = result.proven == true && own.moment->is_proven;
  }
  // The passes leave the stored functions a share of the tolerance, which rounding may exceed.
  if (reason == StopReason::converged && !(result.error_upper <= setup.settings.tolerance))
    result.reason = StopReason::rounding_floor;
  const Snapshot& last = result.times.back();
  result.integral = last.integral;
  result.max_rank = last.max_rank;
  result.function = last.function;
  const CellTensor cells = *setup.trees.to_stored_tree(reached.back().moment->function);
  const std::vector<Side> sides = all_sides(setup.valid.problem);
  const auto ends = [&](int node) { return ends_of(sides[tree()[node].begin]); };
  result.active = active_elements(cells, ends);
  const Usage usage = element_usage(cells, ends);
  result.coefficients = usage.coefficients;
  result.max_level = usage.max_level;
  require_consistent(result);
  result.max_intermediate_rank = highest_rank(history(), result.max_rank);
  return result;
}

std::optional<EvolutionSolver::Distance> EvolutionSolver::distance_to(const StoredFunction& function,
                                                                      double time) const {
  const EvolutionSetup& setup = parts_->setup;
  const std::vector<Moment>& all = parts_->state.stored;
  if (function.children != tree().children() || !lies_on(cells_on(tree(), function), setup.spans)) return std::nullopt;
  const auto own = std::ranges::find(all, time, &Moment::time);
  if (own == all.end()) return Distance{};
  FittedTensor other = setup.fitted({.stored = function}, 1, setup.accuracy, "the stored function");
  const double unit = std::min(Scaled(1, other.exponent - own->exponent).value(), 1 / finest_accuracy);
  CellTensor difference = sum_of(*own->function, other.function, -unit);
  difference.tensor = orthogonalise(BlockTensor(difference.tensor));
  const double root = std::sqrt(setup.op->capacity().range.upper);
  const double distance = setup.norm_of(difference);
  const double least = distance - own->error - root * unit * other.error;
  return Distance{distance > 0 ? distance / own->norm : 0,
                  least > 0 ? least / (root * l2_norm(*own->function) + own->error) : 0};
}

}  // namespace htwave
