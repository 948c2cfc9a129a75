// Galerkin's method for an operator that is its reference. A step refines the grids for its goal, solves on them by an
// exponential sum, and certifies the result.
#include <algorithm>
#include <cmath>
#include <utility>

#include "galerkin/direct_solution.hpp"
#include "solver/element_scheme.hpp"

namespace htwave {
namespace {

// Fractions of the residual that a step aims for.
constexpr double sum_share = 0.1;
constexpr double rank_share = 0.88;
/// Of a truncation's error by its estimate, as far as the next step relies on it.
constexpr double most_overrating = 1.6;
constexpr double near_miss = 1.25;  // a bound within this factor of the tolerance only needs a milder truncation
constexpr double direct_reduction = 0.001;  // what a step aims to leave of the residual
constexpr double trusted_residual = 3;      // times the tolerance; it is assumed for grids that served another load

class DirectGalerkin final : public ElementScheme {
 public:
  using ElementScheme::ElementScheme;

  void advance(Step& step) const override {
    auto& own = step.own<GalerkinState>();
    step.progress.outer = own.outer + 1;
    const double goal = std::max(goal_after(own.residual, step) * step.state.tightness, finest_goal);
    const Space space =
        std::exchange(own.inner, 0) == 0 ? refined_space(goal, own) : make_space(own.iterate->grids, goal);
    const DirectSolution whole(space, Residual(op, context.load, nullptr), sum_share * goal, own.norm);
    if (!context.load.lifting) own.norm = whole.norm();
    DirectSolution::Truncated cut =
        whole.truncated(own.overrating * rank_share * goal * own.norm, context.settings.max_rank);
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
      if (rest < rank_share * context.settings.tolerance) step.conclude(truncate, rest, nullptr);
    }
  }

  // The earlier grids are tried at once, which `inner` marks.
  void follow(SolverState& state, const SolverState& earlier, double load_ratio) const override {
    ElementScheme::follow(state, earlier, load_ratio);
    auto& own = std::get<GalerkinState>(state.method);
    const double norm = std::get<GalerkinState>(earlier.method).norm * load_ratio;
    if (own.inherited == 0 || context.load.lifting || !std::isnormal(norm)) return;
    own.norm = norm;
    own.residual = std::min(trusted_residual * context.settings.tolerance, 1.0);
    own.inner = 1;
  }

  [[nodiscard]] Truncate truncations(const CellTensor& v) const override {
    auto space =
        std::make_shared<const GalerkinSpace>(op, v.grids, context.load, sum_share * context.settings.tolerance);
    const HTensor entered = space->enter(v);
    return [space, whole = hsvd(orthogonalise(BlockTensor(entered)))](double error, int rank_limit) {
      return share(space->leave(reduce_in_energy(whole, space->energies(), error, 0, rank_limit).tensor));
    };
  }

 private:
  [[nodiscard]] Space make_space(const std::vector<Grid>& grids, double goal) const override {
    return std::make_shared<const GalerkinSpace>(op, grids, context.load, line_accuracy(goal));
  }

  [[nodiscard]] Space make_survey(const std::vector<Grid>& grids, double goal) const override {
    return std::make_shared<const GalerkinSpace>(op, grids, context.load, line_accuracy(goal),
                                                 GalerkinSpace::Use::survey);
  }
  [[nodiscard]] double line_accuracy(double goal) const { return sum_share * goal / std::sqrt(tree.dim()); }

  /// The way to the final goal is cut into equal steps, counted from its end, so that the dear ones are few.
  [[nodiscard]] double goal_after(double residual, const Step& step) const {
    const double last = final_goal(step);
    const double steps = std::ceil(std::log(last / std::min(residual, 1.0)) / std::log(direct_reduction) - 0.15);
    // A step that has missed the final goal is followed by one that aims below it by as much.
    const bool has_missed = residual < 2 * last;
    return has_missed ? last * std::min(0.95 * last / residual, 0.9)
                      : last / std::pow(direct_reduction, std::max(steps - 1, 0.0));
  }
};

}  // namespace

std::unique_ptr<Scheme> direct_galerkin(const Context& context) { return std::make_unique<DirectGalerkin>(context); }

}  // namespace htwave
