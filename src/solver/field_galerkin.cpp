// Galerkin's method for an operator with a field; see "Exponential fields" in docs/method.md. An iteration is a whole
// solve, and its certificate says what the next one must aim for.
#include <algorithm>
#include <cmath>

#include "field/field_grids.hpp"
#include "field/field_solution.hpp"
#include "galerkin/refinement.hpp"
#include "solver/element_iterates.hpp"
#include "solver/element_scheme.hpp"
#include "space/projection.hpp"

namespace htwave {
namespace {

constexpr double first_field_goal = 0.1;
constexpr double field_goal_ratio = 1e-3;  // of two goals in a row, at least
constexpr double least_field_gain = 0.75;  // the same at most
constexpr double field_aim = 0.8;          // of the tolerance
constexpr Spectrum field_overratings{0.95, 30};
constexpr double least_line_overrating = 0.65;  // on a line, the grid and the flux need little of their shares
constexpr double spoilt_overrating = 3;
// Shares of the goal.
constexpr double field_grid_share = 0.4;
constexpr double field_rank_share = 0.5;
constexpr double field_flux_share = 0.5;

class FieldGalerkin final : public ElementScheme {
 public:
  using ElementScheme::ElementScheme;

  void advance(Step& step) const override {
    auto& own = step.own<GalerkinState>();
    step.progress.outer = own.outer + 1;
    const double last = std::max(field_aim * context.settings.tolerance, step.state.noise) / own.overrating;
    const double goal = own.goal =
        own.outer == 0
            ? std::max(last, first_field_goal)
            : std::max(std::clamp(last, field_goal_ratio * own.goal, least_field_gain * own.goal), finest_goal);
    const std::vector<Grid> grids =
        field_grids(op, context.load, space_grids(op, own.iterate->grids), field_grid_share * goal);
    FieldSolution found = field_solution(op, context.load, grids, field_rank_share * goal, context.settings.max_rank);
    const Iterate v = share(std::move(found.function));
    own.iterate = zero_on(v->grids);
    const Certificate certificate = step.offer(v, field_flux_share * goal * reference_norm(*v));
    if (std::isfinite(certificate.upper)) {
      own.overrating =
          std::clamp(certificate.upper / goal, op.dim() == 1 ? least_line_overrating : field_overratings.lower,
                     field_overratings.upper);
      step.progress.residual = own.residual = certificate.upper;
    }
    // A lower goal cannot make up for a limit on the ranks that has already spoilt this one.
    const bool is_spoilt = found.rank_capped && certificate.upper > spoilt_overrating * goal;
    const bool is_near_noise = step.state.noise > certificate.upper / 10;
    step.judge(certificate.upper < 0.9 * own.record && !is_spoilt, found.rank_capped, is_near_noise);
    own.record = std::fmin(own.record, certificate.upper);
    ++own.outer;
    step.describe_iterate(*v);
    step.state.concluded = step.meets(certificate);
  }

  // Each solve starts from nothing but grids, so a guess only counts if it is good enough as it is.
  bool guess(Step& step, const CellTensor& v) const override {
    step.offer(share(CellTensor(v)), field_flux_share * context.settings.tolerance * reference_norm(v));
    step.state.concluded = true;
    return true;
  }

  void follow(SolverState&, const SolverState&, double) const override {}

  void check(const CellTensor& v) const override { check_grids(v, op.data_space().spans); }

  [[nodiscard]] Truncate truncations(const CellTensor& v) const override {
    return [v, whole = hsvd(orthogonalise(BlockTensor(v.tensor)))](double /*error*/, int rank_limit) {
      CellTensor cut = v;
      cut.tensor = recompress(whole, 0, rank_limit).tensor;
      return share(std::move(cut));
    };
  }

 private:
  [[nodiscard]] Space make_space(const std::vector<Grid>& grids, double /*goal*/) const override {
    return std::make_shared<const GalerkinSpace>(op, grids);
  }

  [[nodiscard]] double reference_norm(const CellTensor& v) const {
    return reference_profile(op, context.load.lifting ? sum_of(v, context.load.lifting->function) : v).norm;
  }
};

}  // namespace

std::unique_ptr<Scheme> field_galerkin(const Context& context) { return std::make_unique<FieldGalerkin>(context); }

}  // namespace htwave
