#include "solver/state_sweep.hpp"

#include <cmath>

#include "engine/following_problem.hpp"
#include "solver/eigen_iteration.hpp"
#include "space/eigenfunctions.hpp"

namespace htwave {
namespace {

// Of the squared residual that is aimed for.
constexpr double state_rank_share = 0.4;
constexpr double state_grid_share = 0.02;
constexpr double state_search_share = 0.03;  // for what the corrections need not find

}  // namespace

StateSweeper::Swept StateSweeper::swept(const CellTensor& state, const Aim& aim) {
  space_ = std::make_unique<const GalerkinSpace>(op_, state.grids, eigen_degree, space_.get());
  const Load no_load;
  Sweep sweep(*space_, no_load, space_->enter(state));
  const Vector weight{1 / (aim.residual * std::sqrt(op_.equivalence().lower))};
  const double cost = sweep.improve(*following_problem(aim.gap, aim.damping), weight, state_search_share)[0];
  Sweep::Truncated cut = sweep.truncate(weight, {.ranks = state_rank_share,
                                                 .grids = state_grid_share,
                                                 .rank_limit = aim.rank_limit,
                                                 .most_cells = eigen_cell_limit(1),
                                                 .narrowest_cell = narrowest_split});
  return {on_grids(space_->leave(std::move(cut.iterate)), cut.grids), cut.rank_capped, std::sqrt(cost)};
}

}  // namespace htwave
