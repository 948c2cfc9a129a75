#include "tensor/energy.hpp"

#include <algorithm>
#include <cmath>

#include "core/counters.hpp"
#include "linalg/products.hpp"

namespace htwave {
namespace {

/// The pair (l2 Gram matrix, energy Gram matrix) of a product, from those of its two factors.
Message combine(const Contraction& contraction, const Message& a, const Message& b) {
  Matrix energy = contraction.gram(a[1], b[0]);
  add(1, contraction.gram(a[0], b[1]), energy.view());
  return message_of(contraction.gram(a[0], b[0]), std::move(energy));
}

/// The squared energy of all entries with each index of a leaf.
Vector row_costs(const TensorNode& leaf, const Vector& weights, const EnergyGrams& grams) {
  const Matrix plain = product(leaf.values, grams.outer);
  const Matrix energetic = product(leaf.values, grams.outer_energy);
  Vector costs(weights.size());
  for (Size i = 0; i < std::ssize(costs); ++i) {
    costs[i] = std::abs(weights[i] * dot(plain.row(i), leaf.values.row(i)) + dot(energetic.row(i), leaf.values.row(i)));
  }
  return costs;
}

}  // namespace

Vector pairwise_sums(std::span<const double> first, std::span<const double> second) {
  Vector sums;
  for (const double a : first) {
    for (const double b : second) sums.push_back(a + b);
  }
  return sums;
}

EnergyProfile energy_profile(const HTensor& v, const EnergyWeights& weights) {
  return energy_profile(v, [&](int node) {
    Matrix weighted = v[node].values;
    scale_rows(weighted.view(), weights(node, v[node].support));
    return message_of(gram(v[node].values), product(transpose(v[node].values), weighted));
  });
}

EnergyProfile energy_profile(const HTensor& v, const std::function<Message(int)>& leaf_grams) {
  const PhaseTimer timer(Phase::truncation);
  const Tree& tree = *v.tree;
  const BlockTensor blocks(v);
  EnergyProfile profile{std::vector<EnergyGrams>(tree.size())};
  std::vector<std::array<Message, 2>> children(tree.size());
  const auto from_below = [&](Task task, Message first, Message second) {
    Message grams;
    if (first.empty()) {
      grams = leaf_grams(task.node);
    } else {
      grams = combine(Contraction::upwards(blocks[task.node]), first, second);
      children[task.node] = {std::move(first), std::move(second)};
    }
    profile.nodes[task.node].inner_energy = grams[1];
    return task.node == 0 ? message_of(row_matrix(Vector{trace(grams[1]), trace(grams[0])})) : std::move(grams);
  };
  const Vector squares = tree.up(from_below)[0];
  profile.norm = std::sqrt(std::abs(squares[0]));
  profile.l2_norm = std::sqrt(std::abs(squares[1]));
  tree.down([&](Task task, Message above) {
    if (above.empty()) above = message_of(Matrix::identity(v[0].rank()), Matrix(v[0].rank(), v[0].rank()));
    std::array<Message, 2> below;
    for (int child = 0; child < 2 && !tree[task.node].is_leaf(); ++child) {
      below[child] = combine(Contraction::downwards(blocks[task.node], child), children[task.node][1 - child], above);
    }
    children[task.node] = {};
    profile.nodes[task.node].outer = std::move(above[0]);
    profile.nodes[task.node].outer_energy = std::move(above[1]);
    return below;
  });
  return profile;
}

Truncation reduce_in_energy(Hsvd v, const EnergyWeights& weights, double rank_tolerance, double support_tolerance,
                            int rank_limit) {
  const Tree& tree = *v.tensor.tree;
  const EnergyProfile profile = energy_profile(v.tensor, weights);
  std::vector<Vector> costs(tree.size());
  tree.each_node([&](int node) {
    const EnergyGrams& grams = profile.nodes[node];
    for (Size j = 0; j < std::ssize(v.sigma[node]); ++j) {
      costs[node].push_back(std::abs(square(v.sigma[node][j]) * grams.inner_energy(j, j) + grams.outer_energy(j, j)));
    }
  });
  Truncation cut = drop_columns(std::move(v.tensor), costs, rank_tolerance, rank_limit);
  if (support_tolerance == 0) return cut;
  Approximation sparse = coarsen_in_energy(std::move(cut.tensor), weights, support_tolerance);
  return {std::move(sparse.tensor), std::hypot(cut.error, sparse.error), cut.rank_capped};
}

Approximation coarsen_in_energy(HTensor v, const EnergyWeights& weights, double tolerance) {
  const EnergyProfile profile = energy_profile(v, weights);
  std::vector<Vector> costs(v.tree->size());
  v.tree->each_leaf(
      [&](int node, int) { costs[node] = row_costs(v[node], weights(node, v[node].support), profile.nodes[node]); });
  return drop_rows(std::move(v), costs, tolerance);
}

}  // namespace htwave
