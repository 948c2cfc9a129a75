// On the linear tree, the inner node k has the indices [leaf k][coordinates after k][those before k]. On the first
// chain it has [those before k][leaf k][those after k], and the second chain is the linear tree's end.
#include "solver/two_chains.hpp"

#include "core/fail.hpp"
#include "function/stored_node.hpp"
#include "linalg/products.hpp"

namespace htwave {
namespace {

/// The coordinate whose leaf a node is, or has as a child.
int own_coordinate(const Tree& tree, int node) {
  return tree[node].begin == 0 && node != 0 ? tree[node].end - 1 : tree[node].begin;
}

/// The last node of the first chain, with the root's matrix.
TensorNode with_root(const HTensor& v) {
  return {product(v[1].values, v[0].values.view().reshaped(v[0].first_rank, v[0].second_rank)), v[1].first_rank,
          v[1].second_rank};
}

TensorNode unit_root(Size rank) {
  TensorNode root{Matrix::identity(rank), rank, rank};
  root.values.reshape(rank * rank, 1);
  return root;
}

void move_leaves(const CellTensor& v, CellTensor& result) {
  const Tree& target = *result.tensor.tree;
  target.each_leaf([&](int node, int) {
    const int source = counterpart(target, node, *v.tensor.tree);
    result.tensor[node] = v.tensor[source];
    result.grids[node] = v.grids[source];
  });
}

}  // namespace

// In preorder, the linear tree has each inner node and then its leaf. The first chain has its inner nodes from the top
// down, and then its leaves.
int counterpart(const Tree& source, int node, const Tree& target) {
  const int k = own_coordinate(source, node);
  const int half = target.dim() / 2;
  if (node == 0) return 0;
  const bool is_leaf = source[node].is_leaf();
  if (k >= half) return node;
  if (!target.has_two_chains()) return 2 * k + (is_leaf ? 1 : 0);
  return is_leaf ? half + k : half - k;
}

CellTensor on_linear_tree(const CellTensor& v, const Tree& linear) {
  const Tree& chains = *v.tensor.tree;
  const Size first_rank = node_ranks(v.tensor)[counterpart(linear, 1, chains)];
  CellTensor result{HTensor(linear)};
  move_leaves(v, result);
  linear.each_node([&](int node) {
    if (linear[node].is_leaf()) return;
    const int source = counterpart(linear, node, chains);
    if (node == 0) {
      result.tensor[0] = unit_root(first_rank);
    } else if (chains[source].begin > 0) {
      result.tensor[node] = v.tensor[source];
    } else {
      const TensorNode core = source == 1 ? with_root(v.tensor) : v.tensor[source];
      result.tensor[node] = {unfold(core, 0), core.second_rank, core.rank()};
    }
  });
  return result;
}

CellTensor on_two_chains(const CellTensor& v, const Tree& chains) {
  const Tree& linear = *v.tensor.tree;
  const Vector root = linear.comm().broadcast(
      Vector(v.tensor[0].values.values().begin(), v.tensor[0].values.values().end()), linear[0].owner);
  CellTensor result{HTensor(chains)};
  move_leaves(v, result);
  chains.each_node([&](int node) {
    if (chains[node].is_leaf()) return;
    const TensorNode& core = v.tensor[counterpart(chains, std::max(node, 1), linear)];
    if (node == 0 || chains[node].begin > 0) {
      result.tensor[node] = node == 0 ? unit_root(core.second_rank) : core;
      return;
    }
    Matrix values = transposed(core.values);
    if (chains[node].end == 2) {
      if (core.rank() < 1 || std::ssize(root) % core.rank() != 0) fail_file("the stored function is damaged at node 0");
      values = product(View{root.data(), std::ssize(root) / core.rank(), core.rank(), core.rank()}, values);
    }
    const Size before = values.rows();
    values.reshape(before * core.first_rank, core.second_rank);
    result.tensor[node] = {std::move(values), before, core.first_rank};
  });
  return result;
}

StoredFunction on_two_chains(const StoredFunction& function, const Tree& linear, const Tree& chains) {
  if (function.children != linear.children()) return function;
  CellTensor transfers{HTensor(linear)};
  linear.each_node([&](int node) {
    if (linear[node].is_leaf()) return;
    const StoredNode core = function.read(node);
    const auto [first, second, own] = core.shape;
    if (std::min({first, second, own}) < 1 ||
        static_cast<double>(first) * static_cast<double>(second) * static_cast<double>(own) !=
            static_cast<double>(core.values.size()) ||
        (node == 0 && own != 1))
      fail_file("the stored function is damaged at node {}", node);
    transfers.tensor[node] = stored_transfer(core);
  });
  const auto cores = std::make_shared<const CellTensor>(on_two_chains(transfers, chains));
  const auto read = [&linear, &chains, cores, read_linear = function.read](int node) {
    return chains[node].is_leaf() ? read_linear(counterpart(chains, node, linear))
                                  : store_transfer(cores->tensor[node]);
  };
  return {chains.children(), read, function.factor};
}

HTensor as_restored(HTensor v) {
  if (!v.tree->has_two_chains()) return v;
  v.tree->comm().together([&] {
    if (!v.tree->owns(0)) return;
    v[1] = with_root(v);
    v[0] = unit_root(v[0].second_rank);
  });
  return v;
}

}  // namespace htwave
