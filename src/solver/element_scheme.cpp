#include "solver/element_scheme.hpp"

#include <algorithm>
#include <cmath>

#include "galerkin/refinement.hpp"
#include "solver/element_iterates.hpp"

namespace htwave {
namespace {

constexpr double grid_share = 0.25;     // of the residual that a step aims for
constexpr double stale_gain = 4;        // in the residual on inherited grids; they are then finer than later loads need
constexpr int most_refinements = 12;    // of all grids against each other, in one step
constexpr double settled_growth = 1.1;  // of the cells of a line; less hardly changes what the other lines need
constexpr double rounding_goal = 1e-7;  // below this, rounding may explain a stall

}  // namespace

void ElementScheme::start(SolverState& state) const {
  state.best = zero_on(initial_grids(op, context.load));
  GalerkinState own{.iterate = state.best};
  if (const std::optional<Lifting>& lifting = context.load.lifting) {
    const EnergyProfile profile = reference_profile(op, lifting->function);
    own.norm = std::hypot(profile.norm, std::sqrt(lifting->shift / 2) * profile.l2_norm);
  }
  state.method = std::move(own);
}

void ElementScheme::follow(SolverState& state, const SolverState& earlier, double /*load_ratio*/) const {
  auto& own = std::get<GalerkinState>(state.method);
  const auto& known = std::get<GalerkinState>(earlier.method);
  if (stale_gain * known.residual < known.inherited) return;
  own.inherited = known.inherited > 0 ? known.inherited : known.residual;
  own.iterate = zero_on(common_grids(*own.iterate, *known.iterate));
}

bool ElementScheme::guess(Step& step, const CellTensor& v) const {
  auto& own = step.own<GalerkinState>();
  const Space space = make_space(common_grids(*own.iterate, v), context.settings.tolerance);
  const HTensor entered = space->enter(v);
  const Iterate first = share(space->leave(
      reduce_in_energy(hsvd(orthogonalise(BlockTensor(entered))), space->energies(), 0, 0, context.settings.max_rank)
          .tensor));
  const GalerkinState before = own;
  own.norm = reference_profile(op, *first).norm;
  if (!(own.norm > 0 && assess(step, first, context.settings.tolerance, false).upper < 1)) {
    own = before;  // zero is the better guess
    step.state.stalls = 0;
    step.state.tightness = 1;
    return true;
  }
  own.iterate = op.is_reference() ? zero_on(first->grids) : first;
  own.predicted = step.state.error_upper;
  step.state.concluded = true;
  return true;
}

void ElementScheme::check(const CellTensor& v) const { check_cells(op, v, order); }

Usage ElementScheme::usage(const CellTensor& v) const { return element_usage(v, ends_of(op)); }

std::vector<std::vector<ActiveFunction>> ElementScheme::active_functions(const CellTensor& v) const {
  return active_elements(v, ends_of(op));
}

std::vector<Grid> ElementScheme::common_grids(const CellTensor& first, const CellTensor& second) const {
  std::vector<Grid> grids(tree.size());
  tree.each_leaf([&](int node, int) { grids[node] = with_breaks(first.grids[node], second.grids[node].breaks); });
  return grids;
}

Iterate ElementScheme::zero_on(const std::vector<Grid>& grids) const {
  CellTensor zero(zero_tensor(tree));
  tree.each_leaf([&](int node, int) { zero.set_leaf(node, Cellwise::zero(grids[node], order, 1)); });
  return share(std::move(zero));
}

ElementScheme::Space ElementScheme::refined_space(double goal, GalerkinState& own) const {
  Space space = make_survey(own.iterate->grids, goal);
  const bool lifted = context.load.lifting.has_value();
  const Residual source(op, context.load, nullptr);
  for (int pass = 1;; ++pass) {
    const Refinement found = refined_grids(op, *space, source, context.load, grid_share * goal, lifted ? own.norm : 0);
    if (!lifted) own.norm = found.norm;
    if (lifted && own.outer == 0) own.norm = std::max(own.norm, found.norm);
    const double growth = tree.max([&](int node) {
      return tree[node].is_leaf()
                 ? static_cast<double>(found.grids[node].cells()) / static_cast<double>(space->grid(node).cells())
                 : 0;
    });
    if (growth == 1 && space->is_complete()) return space;
    space.reset();
    if (growth <= settled_growth || pass == most_refinements) return make_space(found.grids, goal);
    space = make_survey(found.grids, goal);
  }
}

double ElementScheme::final_goal(const Step& step) const {
  return std::max(step.concluding_share() * context.settings.tolerance, step.state.noise) *
         std::sqrt(op.equivalence().lower) / context.load.stretch();
}

Certificate ElementScheme::assess(Step& step, const Iterate& v, double goal, bool rank_capped, Sides sides) const {
  auto& own = step.own<GalerkinState>();
  Certificate certificate = step.offer(v, goal * own.norm, sides);
  if (step.state.energy_lower > 0) {
    own.norm = std::sqrt(step.state.energy_lower);
  } else if (context.load.lifting && std::isfinite(step.state.energy_upper)) {
    own.norm = std::sqrt(step.state.energy_upper) / 2;
  }
  const double reached = certificate.dual.upper / own.norm;
  if (std::isfinite(reached)) step.progress.residual = own.residual = reached;
  step.judge(reached < (rank_capped ? 0.8 : 0.95) * own.record, rank_capped, goal < rounding_goal);
  own.record = std::fmin(own.record, reached);
  ++own.outer;
  step.describe_iterate(*v);
  return certificate;
}

std::unique_ptr<Scheme> galerkin(const Context& context) {
  if (context.op.field() != nullptr) return field_galerkin(context);
  if (context.op.is_reference()) return direct_galerkin(context);
  std::unique_ptr<Scheme> for_map = map_galerkin(context);
  return for_map ? std::move(for_map) : coupled_galerkin(context);
}

}  // namespace htwave
