// Galerkin's method on continuous elements. An outer step refines the grids for its goal, solves on them, and certifies
// the result. For a coupled problem the solve takes inner steps, and each of these is an iteration too.
#include <algorithm>
#include <cmath>
#include <utility>

#include "galerkin/coupled_galerkin.hpp"
#include "galerkin/direct_solution.hpp"
#include "galerkin/refinement.hpp"
#include "solver/element_iterates.hpp"
#include "solver/step.hpp"

namespace htwave {
namespace {

// Fractions of the residual that an outer step aims for.
constexpr double grid_share = 0.25;
constexpr double sum_share = 0.1;
constexpr double most_overrating =
    1.6;  // of a truncation's error by its estimate, as far as the next step relies on it
constexpr double rank_share = 0.88;
constexpr double coupled_rank_share = 0.55;
constexpr double near_miss = 1.25;  // a bound within this factor of the tolerance only needs a milder truncation

// What an outer step aims to leave of the residual.
constexpr double direct_reduction = 0.001;
constexpr double coupled_reduction = 0.25;

constexpr double trusted_residual = 3;  // times the tolerance; it is assumed for grids that served another load
constexpr double stale_gain = 4;        // in the residual on inherited grids; they are then finer than later loads need
constexpr int most_refinements = 12;    // of all grids against each other, in one step
constexpr int most_inner_steps = 25;
constexpr double finest_goal = 1e-13;
constexpr double rounding_goal = 1e-7;  // below this, rounding may explain a stall

class Galerkin : public Scheme {
 public:
  explicit Galerkin(const Context& context) : context_(context), op_(context.op), tree_(op_.tree()) {}

  void start(SolverState& state) const override {
    state.best = zero_on(initial_grids(op_, context_.load));
    const std::optional<Lifting>& lifting = context_.load.lifting;
    state.method =
        GalerkinState{.iterate = state.best, .direction = state.best, .norm = lifting ? lifted_norm(*lifting) : 0};
  }

  void advance(Step& step) const override {
    auto& own = step.own<GalerkinState>();
    step.progress.outer = own.outer + 1;
    const double goal = std::max(goal_after(own.residual, step) * step.state.tightness, finest_goal);
    if (op_.is_reference()) return solve_directly(step, goal);
    if (own.inner == 0) refine_for_iterate(own, goal);
    if (!take_inner_step(step, goal)) certify_iterate(step, goal);
  }

  // A direct solve tries the earlier grids at once, which its first inner step marks.
  void follow(SolverState& state, const SolverState& earlier, double load_ratio) const override {
    auto& own = std::get<GalerkinState>(state.method);
    const auto& known = std::get<GalerkinState>(earlier.method);
    if (stale_gain * known.residual < known.inherited) return;
    own.inherited = known.inherited > 0 ? known.inherited : known.residual;
    own.iterate = own.direction = zero_on(common_grids(*own.iterate, *known.iterate));
    if (!op_.is_reference() || context_.load.lifting || !std::isnormal(known.norm * load_ratio)) return;
    own.norm = known.norm * load_ratio;
    own.residual = std::min(trusted_residual * context_.settings.tolerance, 1.0);
    own.inner = 1;
  }

  bool guess(Step& step, const CellTensor& v) const override {
    auto& own = step.own<GalerkinState>();
    const Space space = make_space(common_grids(*own.iterate, v), context_.settings.tolerance);
    const HTensor entered = space->enter(v);
    const Iterate first = share(space->leave(
        reduce_in_energy(hsvd(orthogonalise(BlockTensor(entered))), space->energies(), 0, 0, context_.settings.max_rank)
            .tensor));
    const GalerkinState before = own;
    own.norm = reference_profile(op_, *first).norm;
    if (!(own.norm > 0 && assess(step, first, context_.settings.tolerance, false).upper < 1)) {
      own = before;  // zero is the better guess
      step.state.stalls = 0;
      step.state.tightness = 1;
      return true;
    }
    own.direction = zero_on(first->grids);
    own.iterate = op_.is_reference() ? own.direction : first;
    step.state.concluded = true;
    return true;
  }

  [[nodiscard]] Iterate on_cells(const Iterate& v) const override { return v; }

  void check(const CellTensor& v) const override { check_cells(op_, v, order); }
  [[nodiscard]] Usage usage(const CellTensor& v) const override { return element_usage(op_, v); }
  [[nodiscard]] std::vector<std::vector<ActiveFunction>> active_functions(const CellTensor& v) const override {
    return active_elements(op_, v);
  }

  [[nodiscard]] Truncate truncations(const CellTensor& v) const override {
    auto space =
        std::make_shared<const GalerkinSpace>(op_, v.grids, context_.load, sum_share * context_.settings.tolerance);
    const HTensor entered = space->enter(v);
    return truncations(std::move(space), hsvd(orthogonalise(BlockTensor(entered))));
  }

 private:
  using Space = std::shared_ptr<const GalerkinSpace>;

  [[nodiscard]] static Truncate truncations(Space space, Hsvd whole) {
    return [space = std::move(space), whole = std::move(whole)](double error, int rank_limit) {
      return share(space->leave(reduce_in_energy(whole, space->energies(), error, 0, rank_limit).tensor));
    };
  }

  [[nodiscard]] double lifted_norm(const Lifting& lifting) const {
    const EnergyProfile profile = reference_profile(op_, lifting.function);
    return std::hypot(profile.norm, std::sqrt(lifting.shift / 2) * profile.l2_norm);
  }

  [[nodiscard]] std::vector<Grid> common_grids(const CellTensor& first, const CellTensor& second) const {
    std::vector<Grid> grids(tree_.size());
    tree_.each_leaf([&](int node, int) { grids[node] = with_breaks(first.grids[node], second.grids[node].breaks); });
    return grids;
  }

  [[nodiscard]] Iterate zero_on(const std::vector<Grid>& grids) const {
    CellTensor zero(zero_tensor(tree_));
    tree_.each_leaf([&](int node, int) { zero.set_leaf(node, Cellwise::zero(grids[node], order, 1)); });
    return share(std::move(zero));
  }

  [[nodiscard]] Space make_space(const std::vector<Grid>& grids, double goal) const {
    return std::make_shared<const GalerkinSpace>(op_, grids, context_.load, sum_share * goal / std::sqrt(tree_.dim()));
  }

  /// Refines until the grids agree with each other, and sets the solution's norm if it is not known yet.
  [[nodiscard]] Space refined_space(Space space, const Residual& source, double goal, int passes,
                                    GalerkinState& own) const {
    const bool lifted = context_.load.lifting.has_value();
    for (int pass = 0; pass < passes; ++pass) {
      const Refinement found =
          refined_grids(op_, *space, source, context_.load, grid_share * goal, lifted ? own.norm : 0);
      if (!lifted && (op_.is_reference() || own.outer == 0 || !(own.norm > 0))) own.norm = found.norm;
      if (lifted && own.outer == 0) own.norm = std::max(own.norm, found.norm);
      if (space->has_grids(found.grids)) break;
      space = make_space(found.grids, goal);
    }
    return space;
  }

  void solve_directly(Step& step, double goal) const {
    auto& own = step.own<GalerkinState>();
    const Residual source(op_, context_.load, nullptr);
    const Space space = refined_space(make_space(own.iterate->grids, goal), source, goal,
                                      std::exchange(own.inner, 0) > 0 ? 0 : most_refinements, own);
    const DirectSolution whole(space, source, sum_share * goal, own.norm);
    if (!context_.load.lifting) own.norm = whole.norm();
    DirectSolution::Truncated cut =
        whole.truncated(own.overrating * rank_share * goal * own.norm, context_.settings.max_rank);
    const Iterate v = share(std::move(cut.function));
    own.iterate = zero_on(v->grids);
    const Certificate certificate = assess(step, v, goal, cut.rank_capped);
    const double cut_error = cut.error / own.norm / own.overrating;
    const double overrating = cut.error / own.norm / certificate.upper;
    own.overrating = certificate.upper < goal ? std::clamp(overrating, 1.0, most_overrating) : 1;
    if (step.meets(certificate)) {
      step.state.concluded = true;
    } else if (step.meets(certificate, near_miss) && !cut.rank_capped) {
      const double rest = std::sqrt(std::max(square(certificate.upper) - square(cut_error), 0.0));
      const auto truncate = [&](double error, int limit) { return share(whole.truncated(error, limit).function); };
      if (rest < rank_share * context_.settings.tolerance) step.conclude(truncate, rest, nullptr);
    }
  }

  /// The solution is the reference's for the load less the other terms, applied to the solution itself.
  void refine_for_iterate(GalerkinState& own, double goal) const {
    const Iterate last = own.iterate;
    const Residual source(op_, context_.load, last.get(), Residual::Terms::beyond_reference);
    space_ = refined_space(space_for(last->grids), source, goal, own.outer == 0 ? most_refinements : 1, own);
  }

  [[nodiscard]] const Space& space_for(const std::vector<Grid>& grids) const {
    if (!space_ || !space_->has_grids(grids)) space_ = make_space(grids, 1);
    return space_;
  }

  /// Says whether there was still one to take.
  bool take_inner_step(Step& step, double goal) const {
    auto& own = step.own<GalerkinState>();
    if (own.inner > most_inner_steps) return false;
    const GalerkinSpace& space = *(own.inner == 0 ? space_ : space_for(own.iterate->grids));
    const BlockTensor negated_load = space.enter(Residual(op_, context_.load, nullptr));
    const Descent last{space.enter(*own.iterate), space.enter(*own.direction), own.squared_gradient};
    std::optional<Descent> next = own.inner > 0
                                      ? descend(space, negated_load, last, goal * own.norm)
                                      : Descent{raise_ranks(space, negated_load, last.iterate, own.residual * own.norm,
                                                            goal * own.norm, arithmetic_for(goal)),
                                                last.direction};
    if (!next) return false;
    ++own.inner;
    own.squared_gradient = next->squared_gradient;
    own.iterate = share(space.leave(std::move(next->iterate)));
    own.direction = share(space.leave(std::move(next->direction)));
    step.describe_iterate(*own.iterate);
    return true;
  }

  void certify_iterate(Step& step, double goal) const {
    auto& own = step.own<GalerkinState>();
    const Space space = space_for(own.iterate->grids);
    const HTensor entered = space->enter(*own.iterate);
    Hsvd whole = hsvd(orthogonalise(BlockTensor(entered)));
    Truncation cut =
        reduce_in_energy(whole, space->energies(), coupled_rank_share * goal * own.norm, 0, context_.settings.max_rank);
    own.iterate = share(space->leave(std::move(cut.tensor)));
    own.direction = zero_on(own.iterate->grids);
    own.inner = 0;
    own.squared_gradient = 0;
    const Certificate certificate = assess(step, own.iterate, goal, cut.rank_capped);
    if (step.meets(certificate, step.concluding_share()))
      step.conclude(truncations(space, std::move(whole)), certificate.upper, &certificate);
  }

  /// Certifies the result of an outer step, and judges the step.
  Certificate assess(Step& step, const Iterate& v, double goal, bool rank_capped) const {
    auto& own = step.own<GalerkinState>();
    const double previous_energy = step.state.energy_lower;
    const Certificate certificate = step.offer(v, goal * own.norm);
    if (step.state.energy_lower > 0) {
      own.norm = std::sqrt(step.state.energy_lower);
    } else if (context_.load.lifting && std::isfinite(step.state.energy_upper)) {
      own.norm = std::sqrt(step.state.energy_upper) / 2;
    }
    const double reached = certificate.dual.upper / own.norm;
    if (std::isfinite(reached)) step.progress.residual = own.residual = reached;
    // For a coupled problem, the residual can rise while the error falls.
    const double gain = step.state.energy_lower - previous_energy;
    const bool gained = !rank_capped && gain > 0.1 * square(certificate.dual.upper) / op_.equivalence().upper &&
                        gain > 1e-12 * previous_energy;
    step.judge(gained || reached < (rank_capped ? 0.8 : 0.95) * own.record, rank_capped, goal < rounding_goal);
    own.record = std::fmin(own.record, reached);
    ++own.outer;
    step.describe_iterate(*v);
    return certificate;
  }

  /// The way to the final goal is cut into equal steps, counted from its end, so that the dear ones are few.
  [[nodiscard]] double goal_after(double residual, const Step& step) const {
    const double reduction = op_.is_reference() ? direct_reduction : coupled_reduction;
    const double last = std::max(step.concluding_share() * context_.settings.tolerance, step.state.noise) *
                        std::sqrt(op_.equivalence().lower) / context_.load.stretch();
    const double steps = std::ceil(std::log(last / std::min(residual, 1.0)) / std::log(reduction) - 0.15);
    // A step that has missed the final goal is followed by one that aims below it by as much.
    const bool has_missed = residual < 2 * last;
    return has_missed ? last * std::min(0.95 * last / residual, 0.9)
                      : last / std::pow(reduction, std::max(steps - 1, 0.0));
  }

  const Context& context_;
  const Operator& op_;
  const Tree& tree_;
  mutable Space space_;  // kept for the inner steps
};

}  // namespace

std::unique_ptr<Scheme> galerkin(const Context& context) { return std::make_unique<Galerkin>(context); }

}  // namespace htwave
