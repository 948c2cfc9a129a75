// Tensor arithmetic rounds in l2, and an eigenfunction of energy E turns that into an error of sqrt(E) rounding units.
// Grids that are graded towards a corner reach E = 1e20. So the coefficients above a ceiling C are magnified by
// sqrt(E / C) while the tensor is formed and truncated. They then count with the energy C, which never underrates them.
#include "galerkin/direct_solution.hpp"

#include <algorithm>
#include <cmath>

#include "tensor/exponential_sums.hpp"
#include "tensor/narrow_sum.hpp"

namespace htwave {
namespace {

constexpr double rounding_units = 10;    // that the arithmetic of a solve loses
constexpr double coarsest_sum = 0.05;    // relative error of the exponential sum
constexpr double lowest_ceiling = 1e10;  // over the lowest energy

}  // namespace

DirectSolution::DirectSolution(std::shared_ptr<const GalerkinSpace> space, const Residual& negated_load,
                               double accuracy, double norm)
    : space_(std::move(space)),
      negated_load_(space_->enter(negated_load)),
      ceiling_(space_->range().lower *
               std::max(square(accuracy / (rounding_units * std::numeric_limits<double>::epsilon())), lowest_ceiling)) {
  BlockTensor magnified = negated_load_;
  magnified.tree->each_leaf([&](int node, int) { magnify(node, magnified[node].leaf, 0.5); });
  const ScaledTerms terms(magnified, space_->energies(), Arithmetic::orthogonal);
  const ExponentialSum inverse = reciprocal(space_->range(), std::min(accuracy, coarsest_sum)).sum;
  Approximation sum = is_narrow(terms) ? narrow_sum(terms, inverse, accuracy * norm, ceiling_)
                                       : sum_terms(terms, inverse, accuracy * norm, Norm::energy, any_rank, ceiling_);
  whole_ = hsvd(scaled(std::move(sum.tensor), -1));
  norm_ = std::sqrt(std::abs(inner_product(negated_load_, unmagnified(whole_.tensor))));
}

void DirectSolution::magnify(int node, TensorNode& leaf, double power) const {
  if (space_->energies(node).back() <= ceiling_) return;
  Vector factors = space_->energies()(node, leaf.support);
  for (double& factor : factors) factor = std::pow(std::max(factor / ceiling_, 1.0), power);
  scale_rows(leaf.values.view(), factors);
}

HTensor DirectSolution::unmagnified(HTensor v) const {
  v.tree->each_leaf([&](int node, int) { magnify(node, v[node], -0.5); });
  return v;
}

// Of all multiples of the truncation, the one with g(v) = a(v, v) has the least error. That makes the error of g(v) one
// of second order, and removes the error of the exponential sum from a solution of rank 1.
DirectSolution::Truncated DirectSolution::truncated(double tolerance, int rank_limit) const {
  const auto capped_energies = [&](int node, const Support& modes) {
    Vector energies = space_->energies()(node, modes);
    for (double& energy : energies) energy = std::min(energy, ceiling_);
    return energies;
  };
  Truncation cut = reduce_in_energy(whole_, capped_energies, tolerance, 0, rank_limit);
  HTensor v = unmagnified(std::move(cut.tensor));
  const double energy = inner_product(space_->apply(v), v);
  const double factor = energy > 0 ? -inner_product(negated_load_, v) / energy : 1;
  return {space_->leave(scaled(std::move(v), factor)), cut.error, cut.rank_capped};
}

}  // namespace htwave
