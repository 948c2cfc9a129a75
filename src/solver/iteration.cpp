#include "solver/iteration.hpp"

#include <algorithm>
#include <utility>

#include "core/fail.hpp"
#include "operator/log_field.hpp"
#include "solver/migration.hpp"
#include "solver/resources.hpp"
#include "solver/solution.hpp"
#include "solver/step.hpp"

namespace htwave {
namespace {

constexpr int most_stalls = 6;             // in a row, each with tighter tolerances, before the run gives up
constexpr double floor_margin = 3;         // no bound gets much below this multiple of its own noise
constexpr double telling_share = 0.05;     // of a bound, from which an error of the data may be what limits it
constexpr double vanishing_energy = 1e-6;  // of the lifting's
constexpr double largest_load = 1e154;     // in its own units; stands in where the crude bound on it is infinite
/// Below this bound, rounding in the solves can explain a stall, whatever the certificate allows for.
constexpr double rounded_bound = 1e-7;
constexpr double rounded_floor = 1e-14;  // the same for the lowest eigenvalue, against the coefficients

constexpr Size many_iterations = 12;  // few solves need more sweeps
constexpr double high_contrast = 100;

std::unique_ptr<Scheme> scheme_for(const Context& context) {
  if (context.settings.method == Method::galerkin) return galerkin(context);
  return context.settings.preset == Preset::paper ? paper_richardson(context) : practical_richardson(context);
}

}  // namespace

Iteration::Iteration(const Operator& op, const WaveletOperator* wavelets, Load load, const Settings& settings)
    : load_(std::move(load)), context_{op, wavelets, load_, settings}, scheme_(scheme_for(context_)) {
  state_.error_lower = state_.error_upper = load_.parts.empty() ? 0 : 1;
  state_.error_absolute = std::min(load_.size + load_.error, largest_load) / std::sqrt(op.equivalence().lower);
  if (const LogField* field = op.field()) {
    const double weight = field->envelope(field_inverse).largest();
    state_.error_absolute =
        state_.error_absolute > 0 ? std::min(state_.error_absolute * std::sqrt(weight), largest_load) : 0;
  }
  state_.energy_upper = square(state_.error_absolute);
  state_.tolerance = settings.tolerance;
  state_.load_exponent = load_.exponent;
  state_.operator_exponent = op.exponent();
  scheme_->start(state_);
  if (!load_.lifting || load_.parts.empty()) return;
  // The lifting alone is no function whose relative error is known.
  state_.energy_upper = HUGE_VAL;
  Step step(context_, *scheme_, state_, {});
  step.impose(state_.best, load_.lifting->size);
  state_ = std::move(step.state);
}

Iterate Iteration::result() const {
  const Operator& op = context_.op;
  Iterate v = best();
  if (load_.lifting) return share(sum_of(*v, load_.lifting->function));
  if (!op.is_singular()) return v;
  return share(sum_of(*v, constant_function(
                              op.tree(), [&](int node) { return v->grids[node]; }, -integral_of(*v).value())));
}

void Iteration::restore(StateRecord record) {
  const bool is_outdated = record.has_outdated_bounds();
  record = migrated(std::move(record), context_.op, state_);
  Step step(context_, *scheme_, state_, {});
  SolverState& state = step.state;
  load_fields(record, state);
  state.fields([&]<class Field>(const char*, const Field& field) {
    if constexpr (std::is_same_v<Field, Iterate>) scheme_->check(*field);
  });
  history_ = std::move(record.history);
  if (load_.parts.empty()) return;  // the start is the solution, whatever lifting the record's function was added to
  const Settings& settings = context_.settings;
  const bool has_new_data = std::exchange(state.tolerance, settings.tolerance) != settings.tolerance;
  // New fits may see what the samples of the earlier ones missed.
  const bool is_doubtful = is_outdated || record.may_be_foreign ||
                           (has_new_data && std::max(load_.rigour, context_.op.rigour()) != Rigour::enclosed);
  if (is_doubtful) {
    state.energy_lower = state_.energy_lower;
    state.energy_upper = state_.energy_upper;
  }
  if ((has_new_data || is_outdated) && state.stalls > 0) {
    state.stalls = 0;
    state.tightness = 1;
  }
  if (max_rank(state.best->tensor) > settings.max_rank) {
    step.impose(scheme_->truncations(*state.best)(0, settings.max_rank), state.error_absolute);
  } else if (is_doubtful || (has_new_data && load_.lifting)) {
    step.impose(state.best, state.error_absolute / 2);
  }
  state_ = std::move(state);
}

void Iteration::follow(const Iteration& earlier) {
  if (!load_.parts.empty() && !earlier.history_.empty())
    scheme_->follow(state_, earlier.state_, load_.size / earlier.load_.size);
}

void Iteration::guess(CellTensor v) {
  if (load_.parts.empty()) return;
  if (load_.lifting) v = sum_of(v, load_.lifting->function, -1);
  Step step(context_, *scheme_, state_, {});
  if (!scheme_->guess(step, v)) refuse("--first-guess needs --method galerkin");
  state_ = std::move(step.state);
}

std::string Iteration::obstacle(std::string_view load_option) const {
  const double bound = state_.error_upper;
  if (load_.lifting && state_.energy_lower == 0 &&
      state_.energy_upper < vanishing_energy * square(load_.lifting->size)) {
    return "u cannot be told from a constant, which has no energy for an error to be relative to; if it is one, give "
           "that "
           "number as --dirichlet";
  }
  if (!is_at_floor())
    return fmt::format("the iteration gains no more at the bound {:.1e}{}", bound,
                       contrast().empty() ? "" : ", since " + contrast());
  const DualNorm dual = context_.op.field() != nullptr
                            ? certify(context_.op, load_, *best(), state_.error_absolute).dual
                            : dual_norm(context_.op, load_, *best(), state_.error_absolute);
  std::pair<double, std::string_view> worst{dual.allowances.load, load_option};
  worst =
      std::max(worst, {std::ranges::max(dual.allowances.coefficients), option_of(dual.allowances.worst_coefficient())});
  if (load_.lifting) worst = std::max(worst, {load_.lifting->shifted_error(), "--dirichlet"});
  if (worst.first < std::max(dual.allowances.total() - dual.allowances.data(), telling_share * dual.upper)) {
    return fmt::format("rounding, which fine cells and widely varying coefficients amplify, keeps the bound at {:.1e}",
                       bound);
  }
  return fmt::format("{} cannot be resolved better, and adds {:.1e} to the bound", worst.second,
                     bound * worst.first / std::max(dual.upper, worst.first));
}

std::string Iteration::contrast() const {
  const double ratio = context_.op.contrast();
  if (!(ratio > high_contrast)) return "";
  return fmt::format("the coefficients have a high contrast, of up to {:.0e} against an operator that separates",
                     ratio);
}

std::string Iteration::hindrance() const { return std::ssize(history_) >= many_iterations ? contrast() : ""; }

bool Iteration::is_at_floor() const {
  const double bound = state_.error_upper;
  return state_.noise >= telling_share * bound || bound < rounded_bound || context_.op.floor() < rounded_floor;
}

std::optional<StopReason> Iteration::stop_reason() const {
  if (state_.error_upper <= context_.settings.tolerance) {
    const bool may_improve = !state_.concluded && state_.stalls == 0 && !limit_reached();
    return may_improve ? std::nullopt : std::optional(StopReason::converged);
  }
  return limit_reached();
}

std::optional<StopReason> Iteration::limit_reached() const {
  if (state_.exhausted_rank >= context_.settings.max_rank) return StopReason::max_rank;
  const bool below_noise =
      state_.noise > context_.settings.tolerance / 2 && state_.error_upper <= floor_margin * state_.noise;
  if (state_.stalls >= most_stalls || below_noise || context_.op.floor() < smallest_floor)
    return is_at_floor() ? StopReason::rounding_floor : StopReason::stalled;
  if (std::ssize(history_) >= context_.settings.max_iterations) return StopReason::max_iterations;
  return std::nullopt;
}

void Iteration::certify_newest() {
  const Iterate newest = scheme_->uncertified(state_);
  if (!newest || max_rank(newest->tensor) > context_.settings.max_rank) return;
  Step step(context_, *scheme_, state_, {});
  const auto& own = step.own<GalerkinState>();
  step.offer(newest, own.residual * own.norm);
  state_ = std::move(step.state);
}

void Iteration::advance() {
  Step step(context_, *scheme_, state_, {});
  history_.push_back(next_progress(context_.op.tree().comm(), history_, [&](Progress& progress) {
    step.progress = progress;
    scheme_->advance(step);
    progress = step.progress;
  }));
  state_ = std::move(step.state);
}

}  // namespace htwave
