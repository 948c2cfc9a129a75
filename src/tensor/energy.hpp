// Truncation in the norm |v|_S^2 = sum over all indices of (s_1 + ... + s_d) v^2, where s_i >= 0 depends on the
// index in coordinate i alone. All functions are collective.
#pragma once

#include <functional>

#include "tensor/hsvd.hpp"

namespace htwave {

/// s_i on a support, for a leaf on its owner.
using EnergyWeights = std::function<Vector(int node, const Support& support)>;

/// The energies of the products of two bases, the second index running fastest.
[[nodiscard]] Vector pairwise_sums(std::span<const double> first, std::span<const double> second);

/// Gram matrices of a node's basis, and of the tensors that it is paired with in the other coordinates.
struct EnergyGrams {
  Matrix inner_energy;
  Matrix outer;
  Matrix outer_energy;
};
struct EnergyProfile {
  std::vector<EnergyGrams> nodes;  ///< on their owners
  double norm = 0;                 ///< |v|_S
  double l2_norm = 0;
};
/// For any sum of one energy in each coordinate: `leaf_grams` gives those of a leaf's basis, the l2 one first.
/// For a family, the squares of all members add.
[[nodiscard]] EnergyProfile energy_profile(const HTensor& v, const std::function<Message(int node)>& leaf_grams);
[[nodiscard]] EnergyProfile energy_profile(const HTensor& v, const EnergyWeights& weights);
/// The inner and outer energies alone, at a third of the cost, since the l2 Gram matrices are known.
[[nodiscard]] std::vector<EnergyGrams> singular_energies(const Hsvd& v, const EnergyWeights& weights);

/// Cuts the l2 decomposition where the dropped singular triples cost at most `rank_tolerance` in |.|_S, then drops
/// indices worth at most `support_tolerance`. The error is an estimate: l2 projections are not orthogonal in |.|_S.
[[nodiscard]] Truncation reduce_in_energy(Hsvd v, const EnergyWeights& weights, double rank_tolerance,
                                          double support_tolerance, int rank_limit = any_rank);

/// COARSEN in |.|_S. @post |v - result.tensor|_S <= result.error <= tolerance
[[nodiscard]] Approximation coarsen_in_energy(HTensor v, const EnergyWeights& weights, double tolerance);

}  // namespace htwave
