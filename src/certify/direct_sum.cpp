#include "certify/direct_sum.hpp"

#include <cmath>

#include "linalg/products.hpp"
#include "tensor/contraction.hpp"
#include "tensor/energy.hpp"

namespace htwave {
namespace {

constexpr Size entries_at_once = Size{1} << 21;
constexpr double products_per_entry = 100;  // what weighing it costs

/// The parts of a leaf's message.
enum LeafPart { leaf_rows, leaf_energies };

/// At the node whose children are two leaves. `outer` has a row for each index of the third leaf and each member.
Matrix sum_at_node(const BlockNode& node, const std::array<Message, 2>& leaves, const Message& outer, double least) {
  const View first = leaves[0][leaf_rows];
  const View second = leaves[1][leaf_rows];
  const Size count = outer[leaf_rows].rows() / outer[leaf_energies].size();
  const Matrix columns = transposed(outer[leaf_rows]);
  const Contraction contraction = Contraction::upwards(node);
  const Size band = std::max<Size>(entries_at_once / (second.rows * std::max(columns.rows(), columns.columns())), 1);
  Matrix sum(count, count);
  for (Size row = 0; row < first.rows; row += band) {
    const Size rows = std::min(band, first.rows - row);
    Matrix entries = product(contraction.expand(first.row_range(row, rows), second), columns);
    Vector weights = pairwise_sums(
        pairwise_sums(leaves[0][leaf_energies].values().subspan(row, rows), leaves[1][leaf_energies].values()),
        outer[leaf_energies].values());
    for (double& weight : weights) weight = 1 / std::sqrt(std::max(weight, least));
    entries.reshape(std::ssize(weights), count);
    scale_rows(entries.view(), weights);
    add(1, gram(entries), sum.view());
  }
  return sum;
}

}  // namespace

bool prefers_direct_sum(const BlockTensor& x, Size sweeps) {
  const Tree& tree = *x.tree;
  if (tree.dim() != 2 && tree.dim() != 3) return false;
  const std::vector<Vector> shapes = tree.gather([&](int node) {
    return Vector{static_cast<double>(x[node].leaf.values.rows()), static_cast<double>(x[node].ranks[2])};
  });
  double entries = shapes[0][1];
  double rank = 0;
  double in_grams = 0;
  for (int node = 0; node < tree.size(); ++node) {
    if (!tree[node].is_leaf()) rank = std::max(rank, shapes[node][1]);
    if (!tree[node].is_leaf()) continue;
    entries *= shapes[node][0];
    in_grams += static_cast<double>(sweeps) * shapes[node][0] * square(shapes[node][1]);
  }
  if (tree.dim() == 2) rank = shapes[1][1];
  return entries > 0 && entries * (rank + products_per_entry) < in_grams;
}

Matrix direct_spectral_sum(const BlockTensor& x, const std::vector<Vector>& energies, double least) {
  const Tree& tree = *x.tree;
  std::map<int, std::array<Message, 2>> children;
  tree.up([&](Task task, Message first, Message second) {
    if (tree[task.node].is_leaf()) return message_of(x[task.node].leaf.values, row_matrix(energies[task.node]));
    children[task.node] = {std::move(first), std::move(second)};
    return message_of(Matrix::scalar(0));
  });
  const auto is_leaf = [&](int node, int child) { return tree[tree[node].children.at(child)].is_leaf(); };
  const int last = tree.dim() == 2 ? 0 : tree[0].children.at(is_leaf(0, 0) ? 1 : 0);
  Matrix sum;
  tree.down([&](Task task, Message above) {
    std::array<Message, 2> below;
    if (task.node == 0) above = message_of(Matrix::identity(x[0].ranks[2]), Matrix::scalar(0));
    if (task.node == last) {
      sum = sum_at_node(x[last], children.at(last), above, least);
    } else if (task.node == 0) {
      const int child = is_leaf(0, 0) ? 1 : 0;
      const Message& leaf = children.at(0).at(1 - child);
      below.at(child) = message_of(Contraction::downwards(x[0], child).expand(leaf[leaf_rows], above[leaf_rows]),
                                   leaf[leaf_energies]);
    }
    return below;
  });
  const Vector entries = tree.comm().broadcast(Vector(sum.values().begin(), sum.values().end()), tree[last].owner);
  const auto count = static_cast<Size>(std::lround(std::sqrt(entries.size())));
  return Matrix(View{entries.data(), count, count, count});
}

}  // namespace htwave
