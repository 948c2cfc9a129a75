#include "galerkin/coupled_galerkin.hpp"

#include <algorithm>

#include "core/counters.hpp"
#include "tensor/tangent_space.hpp"

namespace htwave {
namespace {

// Fractions of the goal.
constexpr double direction_share = 0.5;  // for the preconditioned gradient
constexpr double step_share = 0.15;      // for the truncation after each step
constexpr double gradient_share = 0.3;   // for the residual within the ranks

constexpr int fewest_added = 4;  // to the rank, which otherwise at most doubles

/// The multiple of `direction` to subtract for the least energy, where `slope` is its product with the residual
/// and `image` the operator applied to it.
double step_length(const BlockTensor& image, const HTensor& direction, double slope) {
  const PhaseTimer timer(Phase::sums);
  const double curvature = inner_product(image, direction);
  return curvature > 0 ? slope / curvature : 0;
}

}  // namespace

HTensor raise_ranks(const GalerkinSpace& space, const BlockTensor& negated_load, const HTensor& v, double residual,
                    double goal, Arithmetic arithmetic) {
  const double growth = std::clamp(0.75 * std::log(residual / goal), 0.1, 1.0);
  const BlockTensor z = space.apply(v) + negated_load;
  const int added = fewest_added + static_cast<int>(growth * max_rank(v));
  const HTensor direction = space.invert_reference(z, 0.2, direction_share * goal, arithmetic, added).tensor;
  return orthogonalise(BlockTensor(v) + BlockTensor(direction, -step_length(space.apply(direction), direction,
                                                                            inner_product(z, direction))));
}

std::optional<Descent> descend(const GalerkinSpace& space, const BlockTensor& negated_load, const Descent& last,
                               double goal) {
  const TangentSpace tangent(hsvd(orthogonalise(BlockTensor(last.iterate))), space.energies(), space.range().lower);
  const TangentSpace::Change gradient = tangent.moments(space.apply(tangent.point()) + negated_load);
  TangentSpace::Change change = tangent.solve_energy(gradient);
  const double squared = tangent.pair(gradient, change);
  if (!(squared > square(gradient_share * goal))) return std::nullopt;
  if (last.squared_gradient > 0) {
    tangent.add_projection(std::min(squared / last.squared_gradient, 1.0), tangent.moments(BlockTensor(last.direction)),
                           change);
  }
  const TangentSpace::Combination along = tangent.combine(0, 1, change);
  HTensor direction = written_out(along.tensor);
  const double length = step_length(space.apply(along.tensor), direction, tangent.pair(gradient, change));
  Truncation cut = reduce_in_energy(hsvd(tangent.retract(tangent.combine(1, -length, change).tensor)), space.energies(),
                                    step_share * goal, 0);
  return Descent{std::move(cut.tensor), std::move(direction), squared};
}

}  // namespace htwave
