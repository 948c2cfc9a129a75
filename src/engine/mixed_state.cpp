#include "engine/mixed_state.hpp"

#include <algorithm>
#include <cmath>

#include "engine/directions.hpp"
#include "linalg/products.hpp"
#include "space/projection.hpp"
#include "tensor/contraction.hpp"

namespace htwave {
namespace {

constexpr double guiding_share = 0.15;  // of the largest coefficient
constexpr std::size_t fewest_projected_parts = 4;
// Random functions outside a node let its basis take what the guide lacks.
constexpr Size fewest_random_partners = 4;
constexpr Size rank_per_random_partner = 2;

/// The sum, with its leaves on the grids of the guide.
BlockTensor block_sum(std::span<const FamilyPart> parts, const CellTensor& guide) {
  BlockTensor sum(*guide.tensor.tree);
  sum.tree->each_node([&](int node) {
    BlockNode& own = sum[node];
    for (const auto& [function, coefficient] : parts) {
      const TensorNode& core = function->tensor[node];
      const auto [first, second, rank] = own.ranks;
      own.blocks.push_back({{first, second, node == 0 ? 0 : rank}, node == 0 ? coefficient(0, 0) : 1, &core});
      own.ranks = {first + core.first_rank, second + core.second_rank, node == 0 ? 1 : rank + core.rank()};
    }
    if (!(*sum.tree)[node].is_leaf()) return;
    own.leaf.values = Matrix(guide.tensor[node].values.rows(), own.ranks[2]);
    for (std::size_t k = 0; k < parts.size(); ++k) {
      const Matrix frame = projected(parts[k].family->leaf(node), guide.grids[node], guide.terms(node)).coefficients;
      add(own.blocks[k].coefficient, frame,
          own.leaf.values.view().column_range(own.blocks[k].offset[2], frame.columns()));
    }
    own.blocks.clear();
  });
  return sum;
}

/// For each node, the products of the sum's functions outside it with the guide's, and with some random ones.
std::vector<Matrix> outer_samples(const BlockTensor& sum, const HTensor& guide) {
  const Tree& tree = *sum.tree;
  std::vector<std::array<Matrix, 2>> inner(tree.size());
  static_cast<void>(tree.up([&](Task task, Message first, Message second) {
    const int node = task.node;
    if (first.empty()) return message_of(product(transpose(guide[node].values), sum[node].leaf.values));
    inner[node] = {std::move(first[0]), std::move(second[0])};
    return message_of(
        Contraction::upwards(sum[node]).projected(inner[node][0], inner[node][1], guide[node].values, {}));
  }));
  std::vector<Matrix> samples(tree.size());
  tree.down([&](Task task, Message above) {
    const int node = task.node;
    if (above.empty()) above = message_of(Matrix::scalar(1), Matrix::scalar(1));
    samples[node] = std::move(above[0]);
    std::array<Message, 2> below;
    if (tree[node].is_leaf()) return below;
    const TensorNode weighted{product(guide[node].values, transpose(above[1])), guide[node].first_rank,
                              guide[node].second_rank};
    for (int child = 0; child < 2; ++child) {
      const Matrix unfolded = unfold(weighted, child);
      const Size added = fewest_random_partners + unfolded.columns() / rank_per_random_partner;
      const Matrix partners = qr(side_by_side(unfolded, uniform_matrix(unfolded.rows(), added, node))).q;
      below.at(child) = message_of(
          Contraction::downwards(sum[node], child).projected(inner[node].at(1 - child), samples[node], partners, {}),
          product(transpose(partners), unfolded));
    }
    return below;
  });
  return samples;
}

}  // namespace

CellTensor mixed_state(std::span<const FamilyPart> parts, double tolerance, int rank_limit) {
  const auto size_of = [](const FamilyPart& part) { return std::abs(part.rows(0, 0)); };
  const double least = guiding_share * size_of(*std::ranges::max_element(parts, {}, size_of));
  std::vector<FamilyPart> large;
  std::ranges::copy_if(parts, std::back_inserter(large),
                       [&](const FamilyPart& part) { return size_of(part) >= least; });
  if (parts.size() < large.size() + fewest_projected_parts) return combined(parts, tolerance, rank_limit);

  CellTensor state = combined(large, tolerance, rank_limit);
  const BlockTensor sum = block_sum(parts, state);
  const std::vector<Matrix> samples = outer_samples(sum, state.tensor);
  static_cast<void>(sum.tree->up([&](Task task, const Message& first, const Message& second) {
    TensorNode& node = state.tensor[task.node];
    const Matrix columns =
        first.empty() ? sum[task.node].leaf.values : Contraction::upwards(sum[task.node]).expand(first[0], second[0]);
    node.values = product(columns, transpose(samples[task.node]));
    if (!first.empty()) node = {std::move(node.values), first[0].rows(), second[0].rows()};
    if (task.node == 0) return Message{};
    node.values = qr(node.values).q;
    return message_of(product(transpose(node.values), columns));
  }));
  state.tensor = recompress(hsvd(std::move(state.tensor)), tolerance, rank_limit).tensor;
  return state;
}

}  // namespace htwave
