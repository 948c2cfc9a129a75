// Nested Galerkin problems in L2 coordinates. An outer step solves on the current index sets, certifies the result,
// and enlarges the sets by the contractions of its scaled residual. For a coupled problem the solve takes inner
// steps, and each of these is an iteration too.

#include <algorithm>

#include "solver/coupled_galerkin.hpp"
#include "solver/iteration.hpp"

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
    state.numbers["outer"] = 0;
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
      sets = enlarged(sets, context_.certifier.certify(zero, goal, true).dual, goal);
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
      step.judge(gained || reached < (solution.rank_capped ? 0.8 : 0.95) * step.number("record"), solution.rank_capped);
      step.number("record") = std::min(step.number("record"), reached);
      sets = enlarged(std::move(sets), certificate.dual, step.number("tightness") * goal_after(reached, step));
    }
    step.set("sets", std::move(sets));
    step.describe_iterate(v);
  }

  [[nodiscard]] double final_goal(Step& step) const {
    return step.residual_for(std::max(context_.settings.tolerance, step.number("noise")));
  }

  /// The way to the final goal is cut into equal steps, counted from its end, so that the dear ones are few.
  [[nodiscard]] double goal_after(double residual, Step& step) const {
    const double reduction = direct_ ? direct_reduction : coupled_reduction;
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

  /// Adds the wavelets with the largest contractions, each with its group, until the others make up a small part of
  /// `goal`. The sets are the supports of a zero tensor.
  [[nodiscard]] HTensor enlarged(HTensor sets, const DualNorm& dual, double goal) const {
    std::vector<Vector> outside(tree_.size());
    tree_.each_leaf([&](int node, int i) {
      const Support& candidates = dual.residual.z[node].leaf.support;
      outside[node] = dual.contractions[node];
      for (std::size_t k = 0; k < candidates.size(); ++k) {
        const bool storable = Wavelet::from_index(candidates[k]).level + 2 <= context_.op.span(i).finest_level();
        if (!storable || std::ranges::binary_search(sets[node].support, candidates[k])) outside[node][k] = 0;
      }
    });
    const double threshold = threshold_within(tree_, outside, square(unmarked_share * goal));
    tree_.each_leaf([&](int node, int) {
      const Basis& basis = context_.op.coordinate(node).basis();
      IndexSet set = united(sets[node].support, basis.up_to(0));
      for (std::size_t k = 0; k < outside[node].size(); ++k) {
        if (outside[node][k] < threshold) continue;
        const Wavelet wavelet = Wavelet::from_index(dual.residual.z[node].leaf.support[k]);
        basis.append_group({wavelet.level, wavelet.position}, wavelet.at_node(), set);
      }
      normalise(set);
      sets[node].values = Matrix(std::ssize(set), 1);
      sets[node].support = std::move(set);
    });
    return sets;
  }

  const Context& context_;
  const Tree& tree_;
  bool direct_;
  mutable std::optional<GalerkinSpace> space_;  // kept for the inner steps
};

}  // namespace

std::unique_ptr<Scheme> galerkin(const Context& context) { return std::make_unique<Galerkin>(context); }

}  // namespace htwave
