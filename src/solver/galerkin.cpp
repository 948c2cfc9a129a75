// Nested Galerkin problems in L2 coordinates. An outer step solves on the current index sets, certifies the result,
// and enlarges the sets by the contractions of its scaled residual. For a coupled problem the solve takes inner
// steps, and each of these is an iteration too.

#include <algorithm>
#include <limits>

#include "solver/coupled_galerkin.hpp"
#include "solver/iteration.hpp"
#include "solver/marking.hpp"

namespace htwave {
namespace {

// Fractions of the residual that an iteration aims for.
constexpr double sum_share = 0.15;
constexpr double rank_share = 0.65;
constexpr double coupled_rank_share = 0.55;
constexpr double support_share = 0.15;
constexpr double unmarked_share = 0.25;
constexpr double worth_reducing = 0.25;  // of the tolerance

// What an iteration aims to leave of the residual.
constexpr double direct_reduction = 0.02;
constexpr double coupled_reduction = 0.25;

constexpr double usual_norm = 4.5;  // of the scaled operator; the shares hold up to this one
constexpr int most_inner_steps = 25;

class Galerkin : public Scheme {
 public:
  explicit Galerkin(const Context& context)
      : context_(context), tree_(context.op.tree()), direct_(context.op.coupling().is_diagonal()) {}

  void start(SolverState& state) const override {
    state.tensors["sets"] = zero_tensor(tree_);
    state.numbers["residual"] = state.numbers["record"] = context_.certifier.load_norm().upper;
    state.numbers["rate"] = 0.1;
    state.numbers["outer"] = state.numbers["setbacks"] = 0;
    if (direct_) return;
    state.tensors["iterate"] = state.tensors["direction"] = zero_tensor(tree_);
    state.numbers["inner"] = state.numbers["squared_gradient"] = 0;
  }

  void advance(Step& step) const override {
    const double goal = goal_after(step.number("residual"), step);
    const double accuracy = step.number("tightness") * goal;
    HTensor sets = step.tensor("sets");
    const HTensor zero = zero_tensor(tree_);
    if (step.before().history.empty()) {
      sets = enlarged(context_.op, sets, context_.certifier.certify(zero, goal, true).dual, unmarked_share * goal);
      step.set("sets", sets);
    }
    const GalerkinSpace& space = space_for(sets, sum_share * accuracy / context_.certifier.load_norm().upper);
    const BlockTensor negated_load =
        space.enter(residual(context_.op, zero, context_.load, step.number("residual"), &sets).z);
    step.progress.outer = static_cast<int>(step.number("outer")) + 1;
    if (!direct_ && take_inner_step(step, space, negated_load, accuracy)) return;

    Truncation solution =
        direct_ ? solve_directly(space, negated_load, accuracy) : truncated_iterate(step, space, accuracy);
    const double droppable = support_share * accuracy / amplification();
    solution.tensor =
        coarsen_in_energy(space.leave(std::move(solution.tensor)), context_.op.scaling(), droppable).tensor;
    assess(step, solution, std::move(sets), goal);
    ++step.number("outer");
    if (direct_) return;
    step.number("inner") = step.number("squared_gradient") = 0;
    step.set("iterate", std::move(solution.tensor));
    step.set("direction", zero);
  }

 private:
  [[nodiscard]] const GalerkinSpace& space_for(const HTensor& sets, double accuracy) const {
    if (!space_ || !space_->is_for(sets, accuracy)) space_.emplace(context_.op, sets, accuracy);
    return *space_;
  }

  /// How much more than for the usual problems an error in |S .| can add to the residual.
  [[nodiscard]] double amplification() const { return std::max(context_.op.spectrum().upper / usual_norm, 1.0); }

  /// Says whether there was still one to take.
  bool take_inner_step(Step& step, const GalerkinSpace& space, const BlockTensor& negated_load, double goal) const {
    if (step.number("inner") > most_inner_steps) return false;
    const Descent last{space.enter(step.tensor("iterate")), space.enter(step.tensor("direction")),
                       step.number("squared_gradient")};
    const Arithmetic arithmetic = arithmetic_for(goal / context_.certifier.load_norm().upper);
    std::optional<Descent> next =
        step.number("inner") > 0
            ? descend(space, negated_load, last, goal)
            : Descent{raise_ranks(space, negated_load, last.iterate, step.number("residual"), goal, arithmetic),
                      last.direction};
    if (!next) return false;
    ++step.number("inner");
    step.number("squared_gradient") = next->squared_gradient;
    HTensor iterate = space.leave(std::move(next->iterate));
    step.describe_iterate(iterate);
    step.set("iterate", std::move(iterate));
    step.set("direction", space.leave(std::move(next->direction)));
    return true;
  }

  [[nodiscard]] Truncation truncated_iterate(const Step& step, const GalerkinSpace& space, double goal) const {
    const HTensor iterate = space.enter(step.tensor("iterate"));
    return reduce_in_energy(hsvd(orthogonalise(BlockTensor(iterate))), space.energies(), coupled_rank_share * goal, 0,
                            context_.settings.max_rank);
  }

  /// Certifies a solution, and concludes or prepares the next index sets.
  void assess(Step& step, const Truncation& solution, HTensor sets, double goal) const {
    const HTensor& v = solution.tensor;
    const double previous = step.number("residual");
    const double previous_energy = step.number("energy_lower");
    // Contractions triple the cost of a certificate, and the last one does not need them.
    const bool hopeful = goal <= final_goal(step);
    Certificate certificate = step.offer(v, std::max(goal, previous * step.number("rate")), !hopeful);
    if (hopeful && !step.meets(certificate)) certificate = step.offer(v, certificate.dual.value, true);
    const double reached = std::isfinite(certificate.upper) ? certificate.dual.upper : previous;
    step.number("residual") = reached;
    step.number("rate") = std::min(reached / previous, 1.0);
    if (step.meets(certificate)) {
      step.conclude(v, certificate, step.meets(certificate, worth_reducing));
    } else {
      // Where the coefficients vary widely, the residual can rise while the error falls.
      const double gain = step.number("energy_lower") - previous_energy;
      const bool gained = !solution.rank_capped && gain > 0.1 * square(reached) / context_.op.spectrum().upper &&
                          gain > 1e-12 * previous_energy;
      const bool headway = gained || reached < (solution.rank_capped ? 0.8 : 0.95) * step.number("record");
      step.judge(headway, solution.rank_capped);
      step.number("record") = std::min(step.number("record"), reached);
      const bool setback = !headway && !solution.rank_capped && step.near_rounding();
      sets = setback ? retreat(step) : next_sets(step, std::move(sets), certificate.dual);
    }
    step.set("sets", std::move(sets));
    step.describe_iterate(v);
  }

  /// After a setback they leave out the wavelets that would amplify rounding beyond the goal.
  [[nodiscard]] HTensor next_sets(Step& step, HTensor sets, const DualNorm& dual) const {
    const double goal = step.number("tightness") * goal_after(step.number("residual"), step);
    const double bearable = goal / context_.certifier.load_norm().upper / std::numeric_limits<double>::epsilon();
    const double ceiling = step.number("setbacks") > 0 ? context_.op.floor() * square(bearable) : HUGE_VAL;
    return enlarged(context_.op, std::move(sets), dual, unmarked_share * goal, ceiling);
  }

  /// Finer wavelets have only amplified rounding, so the next sets are a shorter step from the best function.
  [[nodiscard]] HTensor retreat(Step& step) const {
    const HTensor& best = step.tensor("best");
    const Certificate certificate = context_.certifier.certify(best, step.number("record"), true);
    ++step.number("setbacks");
    step.number("tightness") = step.before().numbers.at("tightness");
    step.number("residual") = certificate.dual.upper;
    HTensor sets = zero_tensor(tree_);
    tree_.each_leaf([&](int node, int) { sets[node].support = best[node].support; });
    return next_sets(step, std::move(sets), certificate.dual);
  }

  [[nodiscard]] double final_goal(Step& step) const {
    return step.residual_for(std::max(context_.settings.tolerance, step.number("noise")));
  }

  /// The way to the final goal is cut into equal steps, counted from its end, so that the dear ones are few.
  [[nodiscard]] double goal_after(double residual, Step& step) const {
    const double reduction = direct_ ? direct_reduction : coupled_reduction;
    if (step.number("setbacks") > 0)
      return std::max(final_goal(step), residual * std::pow(reduction, step.number("setbacks") > 1 ? 0.25 : 0.5));
    const double steps = std::ceil(std::log(final_goal(step) / residual) / std::log(reduction) - 0.15);
    return final_goal(step) / std::pow(reduction, std::max(steps - 1, 0.0));
  }

  [[nodiscard]] Truncation solve_directly(const GalerkinSpace& space, const BlockTensor& negated_load,
                                          double goal) const {
    const double relative = std::clamp(sum_share * goal / context_.certifier.load_norm().upper, 1e-14, 0.05);
    Approximation sum = space.invert_diagonal(negated_load, relative, sum_share * goal, Arithmetic::orthogonal);
    return reduce_in_energy(hsvd(scaled(std::move(sum.tensor), -1)), space.energies(), rank_share * goal, 0,
                            context_.settings.max_rank);
  }

  const Context& context_;
  const Tree& tree_;
  bool direct_;
  mutable std::optional<GalerkinSpace> space_;  // kept for the inner steps
};

}  // namespace

std::unique_ptr<Scheme> galerkin(const Context& context) { return std::make_unique<Galerkin>(context); }

}  // namespace htwave
