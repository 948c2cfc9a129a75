// Nested Galerkin problems in L2 coordinates. An iteration solves on the current index sets, certifies the result,
// and enlarges the sets by the contractions of its scaled residual.
#include <fmt/core.h>

#include <algorithm>

#include "solver/galerkin_space.hpp"
#include "solver/iteration.hpp"

namespace htwave {
namespace {

// Fractions of the residual that an iteration aims for.
constexpr double sum_share = 0.15;
constexpr double rank_share = 0.65;
constexpr double support_share = 0.15;
constexpr double unmarked_share = 0.25;
constexpr int most_gradient_steps = 8;

double tunable(const char* name, double value) {
  const char* text = std::getenv(name);
  return text ? std::atof(text) : value;
}

class Galerkin : public Scheme {
 public:
  explicit Galerkin(const Context& context)
      : context_(context), tree_(context.op.tree()), direct_(context.op.coupling().is_diagonal()) {}

  void start(SolverState& state) const override {
    state.tensors["sets"] = zero_tensor(tree_);
    if (!direct_) state.tensors["iterate"] = zero_tensor(tree_);
    state.numbers["residual"] = context_.certifier.load_norm().upper;
    state.numbers["rate"] = 0.1;
  }

  void advance(Step& step) const override {
    const double previous = step.number("residual");
    const double goal = goal_after(previous, step);
    HTensor sets = step.tensor("sets");
    const HTensor zero = zero_tensor(tree_);
    if (step.before().history.empty()) sets = enlarged(sets, context_.certifier.certify(zero, goal, true).dual, goal);
    const GalerkinSpace space(context_.op, sets);
    const Residual negated_load = residual(context_.op, zero, context_.load, previous, &sets);
    const BlockTensor right = space.enter(negated_load.z);
    const double accuracy = step.number("tightness") * goal;
    Truncation solution = direct_ ? solve_directly(space, right, accuracy)
                                  : iterate(space, right, space.enter(step.tensor("iterate")), previous, accuracy);
    HTensor v =
        coarsen_in_energy(space.leave(std::move(solution.tensor)), context_.op.scaling(), support_share * accuracy)
            .tensor;

    const Certificate certificate = step.offer(v, std::max(goal, previous * step.number("rate")), true);
    const double reached = certificate.dual.upper;
    step.number("residual") = reached;
    step.number("rate") = std::min(reached / previous, 1.0);
    if (!step.converged()) step.judge(reached < (solution.rank_capped ? 0.8 : 0.95) * previous, solution.rank_capped);
    step.set("sets", enlarged(std::move(sets), certificate.dual, step.number("tightness") * goal_after(reached, step)));
    step.describe_iterate(v);
    if (!direct_) step.set("iterate", std::move(v));
  }

 private:
  [[nodiscard]] double goal_after(double residual, Step& step) const {
    const double tolerance = std::max(context_.settings.tolerance, step.number("noise"));
    const double last = tolerance * std::sqrt(step.number("energy_lower") * context_.op.spectrum().lower);
    return std::max(last, (direct_ ? tunable("GR", 0.03) : tunable("GI", 0.25)) * residual);
  }

  [[nodiscard]] Truncation solve_directly(const GalerkinSpace& space, const BlockTensor& negated_load,
                                          double goal) const {
    const double relative = std::clamp(sum_share * goal / context_.certifier.load_norm().upper, 1e-14, 0.05);
    Approximation sum = space.invert_diagonal(negated_load, relative, sum_share * goal, Arithmetic::orthogonal);
    return reduce_in_energy(hsvd(scaled(std::move(sum.tensor), -1)), space.energies(), rank_share * goal, 0,
                            context_.settings.max_rank);
  }

  /// Conjugate gradients with truncated directions and exact line searches, preconditioned by the diagonal part.
  [[nodiscard]] Truncation iterate(const GalerkinSpace& space, const BlockTensor& negated_load, HTensor start,
                                   double size, double goal) const {
    const auto truncated = [&](const BlockTensor& x, double tolerance, int rank_limit = any_rank) {
      return reduce_in_energy(hsvd(orthogonalise(x)), space.energies(), tolerance, 0, rank_limit);
    };
    const Arithmetic arithmetic =
        goal > 1e-5 * context_.certifier.load_norm().upper ? Arithmetic::gram : Arithmetic::orthogonal;
    Truncation v{std::move(start)};
    std::optional<HTensor> direction;
    double curvature = 0;
    for (int count = 0; count < most_gradient_steps; ++count) {
      const BlockTensor z = space.apply(v.tensor) + negated_load;
      const HTensor rough = space.invert_diagonal(z, 0.2, tunable("GS", 1.5) * size, arithmetic).tensor;
      size = std::sqrt(std::abs(inner_product(z, rough)));
      if (getenv("GV"))
        fmt::print("  inner {} size/goal {:.3f} rank {} rough {}\n", count, size / goal, max_rank(v.tensor),
                   max_rank(rough));
      if (size < tunable("GE", 0.75) * goal && count > 0) break;
      BlockTensor next(rough);
      if (direction)
        next = std::move(next) + BlockTensor(*direction, -inner_product(space.apply(*direction), rough) / curvature);
      direction = truncated(next, tunable("GD", 0.3) * size).tensor;
      curvature = inner_product(space.apply(*direction), *direction);
      if (!(curvature > 0)) break;
      const double length = inner_product(z, *direction) / curvature;
      v = truncated(BlockTensor(v.tensor) + BlockTensor(*direction, -length), tunable("GT", 0.3) * goal,
                    context_.settings.max_rank);
    }
    return v;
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
        if (tunable("GC", 0) > 0 && wavelet.level >= 0 && basis.parts(wavelet).count == 1 && wavelet.at_node()) {
          const Cell cell = basis.parts(wavelet).begin()->cell;
          basis.append_group(cell, false, set);
          if (tunable("GC", 0) > 1) {
            basis.append_group(cell, true, set);
            basis.append_group({cell.level, cell.position + 1}, true, set);
          }
        }
      }
      normalise(set);
      sets[node] = {.values = Matrix(std::ssize(set), 1), .support = std::move(set)};
    });
    return sets;
  }

  const Context& context_;
  const Tree& tree_;
  bool direct_;
};

}  // namespace

std::unique_ptr<Scheme> galerkin(const Context& context) { return std::make_unique<Galerkin>(context); }

}  // namespace htwave
