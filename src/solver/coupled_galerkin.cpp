#include "solver/coupled_galerkin.hpp"

#include <algorithm>

#include "core/counters.hpp"
#include "tensor/tangent_space.hpp"

namespace htwave {
namespace {

// Fractions of the goal.
constexpr double step_share = 0.15;     // for the truncation after each step
constexpr double gradient_share = 0.3;  // for the residual within the ranks
constexpr double rank_share = 0.55;     // for the last truncation
constexpr int most_steps = 25;
constexpr int fewest_added = 4;  // to the rank, which at most doubles

/// The multiple of `direction` to subtract for the least energy, where `slope` is its product with the residual.
double step_length(const GalerkinSpace& space, const HTensor& direction, double slope) {
  const PhaseTimer timer(Phase::sums);
  const double curvature = inner_product(space.apply(direction), direction);
  return curvature > 0 ? slope / curvature : 0;
}

HTensor with_higher_ranks(const GalerkinSpace& space, const BlockTensor& negated_load, const HTensor& v,
                          const ResidualTargets& targets) {
  const double growth = std::clamp(0.75 * std::log(targets.start / targets.goal), 0.1, 1.0);
  const BlockTensor z = space.apply(v) + negated_load;
  const int added = fewest_added + static_cast<int>(growth * max_rank(v));
  const HTensor direction = space.invert_diagonal(z, 0.2, 0.5 * targets.goal, targets.arithmetic, added).tensor;
  return orthogonalise(BlockTensor(v) +
                       BlockTensor(direction, -step_length(space, direction, inner_product(z, direction))));
}

}  // namespace

Truncation improve(const GalerkinSpace& space, const BlockTensor& negated_load, const HTensor& start,
                   const ResidualTargets& targets, int rank_limit) {
  Hsvd v = hsvd(with_higher_ranks(space, negated_load, start, targets));
  const int rank = max_rank(v.tensor);
  std::optional<HTensor> direction;
  double previous = 0;
  for (int step = 0; step < most_steps; ++step) {
    const TangentSpace tangent(v, space.energies(), space.floor());
    const TangentSpace::Change gradient = tangent.moments(space.apply(v.tensor) + negated_load);
    TangentSpace::Change change = tangent.solve_energy(gradient);
    const double squared = tangent.pair(gradient, change);
    if (!(squared > square(gradient_share * targets.goal))) break;
    if (direction)
      tangent.add_projection(std::min(squared / previous, 1.0), tangent.moments(BlockTensor(*direction)), change);
    previous = squared;
    direction = tangent.combine(0, 1, change);
    const HTensor moved = tangent.combine(1, -step_length(space, *direction, tangent.pair(gradient, change)), change);
    const Truncation cut =
        reduce_in_energy(hsvd(orthogonalise(BlockTensor(moved))), space.energies(), step_share * targets.goal, 0, rank);
    v = hsvd(orthogonalise(BlockTensor(cut.tensor)));
  }
  return reduce_in_energy(std::move(v), space.energies(), rank_share * targets.goal, 0, rank_limit);
}

}  // namespace htwave
