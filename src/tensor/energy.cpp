#include "tensor/energy.hpp"

#include <algorithm>
#include <cmath>

#include "core/counters.hpp"
#include "linalg/products.hpp"
#include "tensor/contraction.hpp"

namespace htwave {
namespace {

/// The pair (l2 Gram matrix, energy Gram matrix) of a product, from those of its two factors.
Message combine(const Contraction& contraction, const Message& a, const Message& b, const Team& team) {
  Matrix energy = contraction.gram(a[1], b[0], team);
  add(1, contraction.gram(a[0], b[1], team), energy.view());
  return message_of(contraction.gram(a[0], b[0], team), std::move(energy));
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
      grams = combine(Contraction::upwards(blocks[task.node]), first, second, *task.team);
      children[task.node] = {std::move(first), std::move(second)};
    }
    profile.nodes[task.node].inner_energy = grams[1];
    return task.node == 0 ? message_of(row_matrix(Vector{trace(grams[1]), trace(grams[0])})) : std::move(grams);
  };
  const SweepOptions options = with_teams(blocks);
  const Vector squares = tree.up(from_below, options)[0];
  profile.norm = std::sqrt(std::abs(squares[0]));
  profile.l2_norm = std::sqrt(std::abs(squares[1]));
  tree.down(
      [&](Task task, Message above) {
        if (above.empty()) above = message_of(Matrix::identity(v[0].rank()), Matrix(v[0].rank(), v[0].rank()));
        std::array<Message, 2> below;
        for (int child = 0; child < 2 && !tree[task.node].is_leaf(); ++child) {
          below[child] = combine(Contraction::downwards(blocks[task.node], child), children[task.node][1 - child],
                                 above, *task.team);
        }
        children[task.node] = {};
        profile.nodes[task.node].outer = std::move(above[0]);
        profile.nodes[task.node].outer_energy = std::move(above[1]);
        return below;
      },
      options);
  return profile;
}

std::vector<EnergyGrams> singular_energies(const Hsvd& v, const EnergyWeights& weights) {
  const PhaseTimer timer(Phase::truncation);
  const Tree& tree = *v.tensor.tree;
  std::vector<EnergyGrams> grams(tree.size());
  std::vector<std::array<Matrix, 2>> children(tree.size());
  const auto with_energy = [&](int node, int child) {
    const TensorNode& own = v.tensor[node];
    if (child == 1) return transform_second(own.values, children[node][1]);
    Matrix image = product(children[node][0], own.values.view().reshaped(own.first_rank, own.second_rank * own.rank()));
    image.reshape(own.values.rows(), own.rank());
    return image;
  };
  tree.up([&](Task task, Message first, Message second) {
    const TensorNode& node = v.tensor[task.node];
    Matrix image;
    if (first.empty()) {
      image = node.values;
      scale_rows(image.view(), weights(task.node, node.support));
    } else {
      children[task.node] = {std::move(first[0]), std::move(second[0])};
      image = with_energy(task.node, 0);
      add(1, with_energy(task.node, 1), image.view());
    }
    return message_of(grams[task.node].inner_energy = product(transpose(node.values), image));
  });
  tree.down([&](Task task, Message above) {
    const TensorNode& node = v.tensor[task.node];
    const Matrix& outer = grams[task.node].outer_energy =
        above.empty() ? Matrix(node.rank(), node.rank()) : std::move(above[0]);
    std::array<Message, 2> below;
    if (tree[task.node].is_leaf()) return below;
    Vector squares = task.node == 0 ? Vector(node.rank(), 1.0) : v.sigma[task.node];
    std::ranges::transform(squares, squares.begin(), square);
    const Matrix from_above = product(node.values, outer);
    for (int child = 0; child < 2; ++child) {
      TensorNode image{with_energy(task.node, 1 - child), node.first_rank, node.second_rank};
      scale_columns(image.values.view(), squares);
      add(1, from_above, image.values.view());
      below[child] = message_of(product(transpose(unfold(node, child)), unfold(image, child)));
    }
    return below;
  });
  return grams;
}

Truncation reduce_in_energy(Hsvd v, const EnergyWeights& weights, double rank_tolerance, double support_tolerance,
                            int rank_limit) {
  const Tree& tree = *v.tensor.tree;
  const std::vector<EnergyGrams> energies = singular_energies(v, weights);
  std::vector<Vector> costs(tree.size());
  tree.each_node([&](int node) {
    const EnergyGrams& grams = energies[node];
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
