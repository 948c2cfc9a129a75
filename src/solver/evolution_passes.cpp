// The passes of an evolution. See "Passes" in docs/evolution.md.
#include <numbers>

#include "function/source_terms.hpp"
#include "solver/element_iterates.hpp"
#include "solver/evolution_parts.hpp"
#include "solver/line_evolution.hpp"
#include "solver/resources.hpp"

namespace htwave {
namespace {

constexpr double data_margin = 30;                  // errors of the data add up over the time
constexpr double data_margin_for_quantities = 3e3;  // whose intervals need far smaller errors
constexpr double output_share = 0.02;  // of the tolerance, for what turns the unknown into the stored function
constexpr double aimed_share = 0.7;    // of the wanted error; the rest is for poor guesses and for a later end time
constexpr double resumable_share = 0.9;
constexpr double initial_share = 0.01;
constexpr double noise_margin = 3;      // no bound gets much below this multiple of its own noise
constexpr double hopeless_noise = 0.1;  // of the norm
constexpr double pass_gain = 0.7;
constexpr double pass_tightening = 0.6;

}  // namespace

EvolutionSolver::Parts::Parts(const Communicator& comm, Problem problem, std::vector<Source> densities,
                              const Settings& settings, Defaults defaults)
    : setup(comm, std::move(problem), settings, defaults, densities.empty() ? data_margin : data_margin_for_quantities),
      quantities(setup, std::move(densities)) {
  const Limits limits(std::max(setup.matrix_bytes, setup_bytes), {});
  state.now = setup.initial(setup.accuracy);
  state.slabs.bases = state.now.function;
  state.cause = EvolutionState::data_cause;
  state.aim = aim();
}

double EvolutionSolver::Parts::aim() const {
  double digest = std::log(setup.settings.tolerance) + static_cast<double>(quantities.size());
  for (const double time : setup.times) digest = digest / std::numbers::phi + std::log(time);
  return digest;
}

EvolutionSolver::Parts::Verdict EvolutionSolver::Parts::verdict(const Moment& moment) const {
  auto& [function, found] = known_[moment.time];
  if (function != moment.function) {
    found = quantities.at(moment);
    function = moment.function;
  }
  const double tolerance = (1 - output_share) * setup.settings.tolerance;
  double unit = moment.norm;
  for (const EvolutionQuantities::Found& own : found) unit = std::min(unit, own.unit_error);
  return {&moment, found, tolerance / (1 + tolerance) * unit};
}

std::vector<EvolutionSolver::Parts::Verdict> EvolutionSolver::Parts::verdicts(const EvolutionState& of) const {
  std::vector<Verdict> all;
  for (const double time : setup.times) {
    const auto moment = std::ranges::lower_bound(of.stored, time, {}, &Moment::time);
    all.push_back(moment != of.stored.end() && moment->time == time ? verdict(*moment) : Verdict{});
  }
  return all;
}

// A time that meets the tolerance sets no limit, since it keeps what it has.
std::vector<ErrorLimit> EvolutionSolver::Parts::limits(const EvolutionState& of) const {
  std::vector<ErrorLimit> all;
  for (const Verdict& own : verdicts(of)) {
    ErrorLimit& limit = all.emplace_back(ErrorLimit{setup.times[all.size()]});
    if (own.moment == nullptr || own.is_met()) continue;
    limit.error =
        own.moment->absolute(std::max(of.tightness * aimed_share * own.wanted, noise_margin * own.moment->noise));
  }
  return all;
}

double EvolutionSolver::Parts::shortfall(const EvolutionState& of) const {
  double largest = 0;
  for (const Verdict& own : verdicts(of)) {
    if (!own.is_met()) largest = std::max(largest, own.moment == nullptr ? HUGE_VAL : own.moment->error / own.wanted);
  }
  return largest;
}

std::optional<StopReason> EvolutionSolver::Parts::stop_reason() const {
  const std::vector<Verdict> all = verdicts(state);
  if (std::ranges::all_of(all, &Verdict::is_met)) return StopReason::converged;
  if (state.now.time >= setup.until() && std::ranges::count(all, nullptr, &Verdict::moment) == 0) {
    const auto is_at_floor = [](const Verdict& own) {
      const Moment& moment = *own.moment;
      return own.is_met() || !(moment.noise < hopeless_noise * moment.norm) ||
             (2 * moment.noise > own.wanted && moment.error < 2 * noise_margin * moment.noise);
    };
    if (std::ranges::all_of(all, is_at_floor)) return StopReason::rounding_floor;
    if (state.exhausted_rank >= setup.settings.max_rank) return StopReason::max_rank;
    if (state.stalls > 0 && !(shortfall(state) < pass_gain * state.shortfall)) return StopReason::stalled;
  }
  if (std::ssize(history) >= setup.settings.max_iterations) return StopReason::max_iterations;
  return std::nullopt;
}

Moment EvolutionSolver::Parts::start_for(const std::vector<ErrorLimit>& own_limits) const {
  const Moment first = setup.initial(setup.accuracy);
  const std::optional<Scaled> allowed = error_allowed(setup, own_limits, 0);
  const double accuracy = allowed ? initial_share * (*allowed / first.absolute(first.norm)).value() : 1;
  return first.error > accuracy * first.norm ? setup.initial(std::max(accuracy, finest_accuracy)) : first;
}

// A pass starts from the last stored time that leaves the later ones room, and before the first that is not met.
void EvolutionSolver::Parts::begin_pass(EvolutionState& next) const {
  const double now = shortfall(next);
  if (std::isfinite(next.shortfall)) next.tightness *= pass_tightening;
  if (next.pass > 1 && !(now < pass_gain * next.shortfall)) ++next.stalls;
  next.shortfall = now;
  next.exhausted_rank = 0;
  ++next.pass;
  const std::vector<ErrorLimit> own_limits = limits(next);
  const Moment* start = nullptr;
  const std::vector<Verdict> all = verdicts(next);
  const double unmet = setup.times[std::ranges::find_if_not(all, &Verdict::is_met) - all.begin()];
  for (const Moment& moment : next.stored) {
    const std::optional<Scaled> allowed = error_allowed(setup, own_limits, moment.time);
    if (moment.time < unmet && !setup.is_by_lines && allowed &&
        moment.absolute(moment.error * aimed_share) < *allowed * resumable_share)
      start = &moment;
  }
  next.now = start != nullptr ? *start : start_for(own_limits);
  next.slabs = {.bases = next.now.function};
  next.layer = {};
}

// Each stored time is reached from the initial value at once.
void EvolutionSolver::Parts::step_by_lines(EvolutionState& next, Progress& progress) const {
  const std::vector<Verdict> all = verdicts(next);
  std::size_t k = std::ranges::upper_bound(setup.times, next.now.time) - setup.times.begin();
  while (k + 1 < all.size() && all[k].is_met()) ++k;
  const std::vector<ErrorLimit> own_limits = limits(next);
  const std::optional<Scaled>& limit = own_limits[k].error;
  const Moment first = start_for({own_limits[k]});
  const double accuracy =
      limit ? (*limit / all[k].moment->absolute(all[k].moment->norm)).value() : aimed_share * setup.settings.tolerance;
  const double time = setup.duration(setup.times[k]);
  Evolved found = evolve_by_lines(*setup.op, *first.function, time, accuracy);
  const double carried =
      first.error > 0 ? (decay_bound(*setup.op, time) * Scaled(first.error, -found.exponent)).value() : 0;
  const Usage usage = element_usage(found.function, ends_of(*setup.op));
  next.cause = carried > found.error ? EvolutionState::data_cause : EvolutionState::rounding_cause;
  next.now = setup.normalised(std::move(found.function),
                              {.time = setup.times[k],
                               .exponent = first.exponent + found.exponent,
                               .error = found.error + carried,
                               .noise = (found.error > accuracy * found.norm ? found.error : 0) + (limit ? carried : 0),
                               .estimate = found.error,
                               .rigour = std::max(first.rigour, setup.op->rigour())});
  progress.max_rank = max_rank(next.now.function->tensor);
  progress.coefficients = usage.coefficients;
  progress.max_level = usage.max_level;
}

void EvolutionSolver::Parts::advance() {
  EvolutionState next = state;
  history.push_back(next_progress(setup.trees.tree.comm(), history, [&](Progress& progress) {
    if (next.now.time >= setup.until()) begin_pass(next);
    if (setup.is_by_lines) {
      step_by_lines(next, progress);
    } else {
      std::vector<ErrorLimit> later = limits(next);
      std::erase_if(later, [&](const ErrorLimit& limit) { return limit.time <= next.now.time; });
      take_slab(setup, later, next, progress);
    }
    const Moment& now = next.now;
    if (std::ranges::binary_search(setup.times, now.time)) {
      const auto place = std::ranges::lower_bound(next.stored, now.time, {}, &Moment::time);
      if (place == next.stored.end() || place->time > now.time) {
        next.stored.insert(place, now);
      } else if (!(place->absolute(place->error) < now.absolute(now.error))) {
        *place = now;
      }
      static_cast<void>(verdicts(next));  // their work belongs to this step, and to its limits
    }
    progress.outer = next.pass;
    progress.time = now.time;
    progress.error_lower = 0;
    progress.error_upper = now.relative_error();
    progress.residual = progress.estimate = now.estimate > 0 ? now.estimate / now.norm : 0;
  }));
  state = std::move(next);
}

}  // namespace htwave
