// Galerkin's method for any operator; see "Coupled problems" in docs/method.md. An iteration is one sweep, which also
// predicts the error that it leaves. The iterate is certified when that meets the goal or stops falling, and now and
// then on the way.
#include <algorithm>
#include <bit>
#include <cmath>

#include "engine/sweep.hpp"
#include "galerkin/direct_solution.hpp"
#include "solver/element_scheme.hpp"
#include "solver/two_chains.hpp"

namespace htwave {
namespace {

constexpr double start_accuracy_of_solve = 0.1;  // of the reference's solution, which is the first iterate
constexpr double start_grid_goal = 5e-3;
/// What a sweep is taken to leave of the error that it finds, at best and at worst.
constexpr Spectrum sweep_rates{0.14, 0.7};
constexpr double goal_margin = 0.5;   // a sweep aims this far below what its rate promises, and below the last one
constexpr double record_share = 0.9;  // of the least prediction so far; a larger one is no gain
constexpr int dear_rank = 8;          // from which a truncation has triples to drop, and a lower bound takes long
constexpr int most_idle_sweeps = 3;
constexpr int sweeps_between_certificates = 12;
// A stop may leave no time to certify a high rank. So from this rank on, each doubling is certified at once, while the
// goal is this far from the last one, whose certificate will take much longer.
constexpr int interim_rank = 16;
constexpr double interim_distance = 30;
// In units of the squared error that a sweep aims for.
constexpr double rank_budget = 0.55;
constexpr double grid_budget = 0.15;
constexpr double unsought_cost = 0.05;
constexpr double final_cost = 0.6;  // with which a certificate is due; it overrates the prediction by a third
/// From this contrast on, the residual of a truncation lies mostly outside the bases in which a sweep prices it.
constexpr double telling_contrast = 200;
constexpr double piece_share = 0.2;  // of the goal, for a piecewise basis
constexpr Spectrum tightening{0.03, 0.8};

/// Whether there are two coordinates, in both of which the coefficients jump.
bool has_corners(const Operator& op) {
  const auto jumps = [&](int node) { return op.tree()[node].is_leaf() && !inner_jumps(op, node).empty(); };
  return op.dim() == 2 && op.tree().dim() == 2 && op.tree().sum(jumps) == 2;
}

unsigned doublings(int rank) { return std::bit_width(static_cast<unsigned>(rank / interim_rank)); }

class CoupledGalerkin final : public ElementScheme {
 public:
  explicit CoupledGalerkin(const Context& given)
      : ElementScheme(given),
        excess_contrast_(std::max(op.contrast() / telling_contrast, 1.0)),
        splits_at_jumps_(excess_contrast_ > 1 && has_corners(op)) {}

  void advance(Step& step) const override {
    auto& own = step.own<GalerkinState>();
    step.progress.outer = own.outer + 1;
    // The goals are for the bound, and the residual is this much smaller.
    const double root = std::sqrt(op.equivalence().lower);
    const double last = std::max(final_goal(step) * step.state.tightness, finest_goal) / root;
    if (own.outer > 0 && !(own.norm > 0)) own.norm = reference_profile(op, *own.iterate).norm;
    if (own.outer + own.inner == 0 || !(own.norm > 0)) start_from_reference(own, last);
    const double goal = own.goal =
        std::max(last, goal_margin * std::min(own.rate * std::min(own.predicted, 1.0), own.goal));
    const int rank_before = max_rank(own.iterate->tensor);
    const Swept swept = sweep(own, goal, last);
    step.describe_iterate(*swept.function);
    step.progress.estimate = own.predicted;
    step.progress.residual = own.residual = own.predicted * root;
    own.idle = own.predicted < record_share * own.least_predicted ? 0 : own.idle + 1;
    own.least_predicted = std::min(own.least_predicted, own.predicted);

    // The tightness has a margin, which a prediction that no longer falls need not meet.
    const double enough = record_share * goal * std::min(own.rank_tightness / tightening.upper, 1.0);
    const bool may_end = goal == last && (swept.is_settled || (own.idle > 0 && own.predicted < enough));
    const bool is_idle = own.idle == most_idle_sweeps;
    if (++own.inner < sweeps_between_certificates && !may_end && !is_idle) {
      if (goal > interim_distance * last && doublings(step.progress.max_rank) > doublings(rank_before))
        step.offer(swept.function, own.residual * own.norm);
      return;
    }
    own.inner = own.idle = 0;
    own.least_predicted = HUGE_VAL;
    // The result is to be a truncation, which gets a better lower bound from its loss.
    const Sides sides = may_end && step.concluding_share() < 1 && !swept.rank_capped && !splits_at_jumps_ &&
                                step.progress.max_rank >= dear_rank
                            ? Sides::upper
                            : Sides::both;
    const Certificate certificate = assess(step, swept.function, own.residual, swept.rank_capped, sides);
    if (!op.is_symmetric() && step.meets(certificate)) {
      step.state.concluded = true;  // a truncation by energy would only raise the residual
    } else if (step.meets(certificate, (1 + step.concluding_share()) / 2)) {
      step.conclude(truncations(*swept.function), certificate.upper, &certificate);
    } else if (may_end || is_idle) {
      // The ranks are blamed first, since finer grids would follow their noise.
      const double miss = tightening.upper * goal * root / own.residual;
      own.rank_tightness *= std::clamp(miss, tightening.lower, tightening.upper);
    }
  }

  [[nodiscard]] Iterate uncertified(const SolverState& state) const override {
    const auto& own = std::get<GalerkinState>(state.method);
    return own.inner > 0 ? own.iterate : nullptr;
  }

  [[nodiscard]] Truncate truncations(const CellTensor& v) const override {
    Space space = make_space(v.grids, 0);
    Sweep::Truncated priced = Sweep(*space, context.load, space->enter(v)).truncate({1}, {.only_prices = true});
    return [space = std::move(space), priced = std::move(priced)](double error, int rank_limit) {
      return share(space->leave(drop_columns(priced.iterate, priced.costs, error, rank_limit).tensor));
    };
  }

 private:
  struct Swept {
    Iterate function;
    bool is_settled = false;  // another sweep for the same goal would gain little
    bool rank_capped = false;
  };

  [[nodiscard]] Space make_space(const std::vector<Grid>& grids, double /*goal*/) const override {
    return space_ = std::make_shared<const GalerkinSpace>(op, grids, element_degree, space_.get());
  }

  void start_from_reference(GalerkinState& own, double last) const {
    const double goal = std::max(last, start_grid_goal);
    const Space space = refined_space(goal, own);
    const DirectSolution whole(space, Residual(op, context.load, nullptr), start_accuracy_of_solve, own.norm);
    own.iterate = share(whole.truncated(goal * whole.norm(), context.settings.max_rank).function);
    if (!std::isnormal(own.norm)) own.norm = context.load.size;  // the first grids may not see the load
  }

  [[nodiscard]] Swept sweep(GalerkinState& own, double goal, double last) const {
    const Space space = make_space(own.iterate->grids, goal);
    Sweep sweep(*space, context.load, as_restored(space->enter(*own.iterate)));
    const Vector weights{1 / (goal * own.norm * std::sqrt(op.equivalence().lower))};
    const double finer = square(own.rank_tightness) / (splits_at_jumps_ ? 1 : std::sqrt(excess_contrast_));
    const auto problem =
        splits_at_jumps_ ? piecewise_problem(piece_share * own.rank_tightness * goal) : linear_problem();
    const double found = sweep.improve(*problem, weights, finer * unsought_cost)[0];
    const double before = std::exchange(own.found, goal * std::sqrt(found));
    const double rate = before > 0 ? std::clamp(own.found / before, sweep_rates.lower, sweep_rates.upper) : 0;
    // A single slow sweep has mostly found what the last truncation and grids had cost.
    const double left = square(std::max(std::min(rate, own.rate), sweep_rates.lower)) * found;
    own.rate = std::max(rate, sweep_rates.lower);

    // The grids are for the next sweep, but must not follow the noise of an iterate that is still far off.
    const double grids = std::max(grid_budget * square(std::max(last / goal, sweep_rates.lower)),
                                  square(sweep_rates.lower * goal_margin) * left);
    Sweep::Truncated cut = sweep.truncate(
        weights,
        {.ranks = splits_at_jumps_ ? 0 : finer * rank_budget, .grids = grids, .rank_limit = context.settings.max_rank});
    const Iterate function = share(space->leave(std::move(cut.iterate)));
    own.iterate = share(on_grids(*function, cut.grids));
    own.predicted = goal * std::sqrt(left + cut.rank_cost + cut.grid_cost);
    // Without a lifting, the load's value at the iterate is its energy.
    if (!context.load.lifting && std::isnormal(sweep.values()[0])) own.norm = std::sqrt(std::abs(sweep.values()[0]));
    const double unfinished = left + cut.grid_cost;
    const bool is_settled =
        unfinished + cut.rank_cost < final_cost * square(own.rank_tightness) || unfinished < cut.rank_cost;
    return {function, is_settled, cut.rank_capped};
  }

  double excess_contrast_;
  bool splits_at_jumps_;
  mutable Space space_;  // the last one, whose leaves the next may share
};

}  // namespace

std::unique_ptr<Scheme> coupled_galerkin(const Context& context) { return std::make_unique<CoupledGalerkin>(context); }

}  // namespace htwave
