#include "tensor/block_tensor.hpp"

#include <algorithm>

#include "core/counters.hpp"
#include "linalg/products.hpp"
#include "tensor/contraction.hpp"

namespace htwave {
namespace {

TensorNode joined(const TensorNode& a, const TensorNode& b, bool is_root) {
  TensorNode both{.values = {}, .support = united(a.support, b.support)};
  both.values = rows_on(a, both.support);
  if (is_root) {
    add(1, rows_on(b, both.support), both.values.view());
  } else {
    both.values = side_by_side(both.values, rows_on(b, both.support));
  }
  return both;
}

}  // namespace

BlockTensor::BlockTensor(const HTensor& v, double factor) : BlockTensor(*v.tree) {
  tree->each_node([&](int node) {
    const double coefficient = node == 0 ? factor : 1;
    nodes[node].ranks = {v[node].first_rank, v[node].second_rank, v[node].rank()};
    if ((*tree)[node].is_leaf()) {
      nodes[node].leaf = v[node];
      scale(nodes[node].leaf.values.view(), coefficient);
    } else {
      nodes[node].blocks = {{{}, coefficient, &v[node]}};
    }
  });
}

BlockTensor operator+(BlockTensor a, const BlockTensor& b) {
  a.tree->each_node([&](int node) {
    BlockNode& sum = a[node];
    std::array<Size, 3> shift = sum.ranks;
    if (node == 0) shift[2] = 0;
    if ((*a.tree)[node].is_leaf()) sum.leaf = joined(sum.leaf, b[node].leaf, node == 0);
    for (Block block : b[node].blocks) {
      for (int mode = 0; mode < 3; ++mode) block.offset[mode] += shift[mode];
      sum.blocks.push_back(block);
    }
    for (int mode = 0; mode < 3; ++mode) sum.ranks[mode] = shift[mode] + b[node].ranks[mode];
    counters().max_rank = std::max(counters().max_rank, static_cast<int>(sum.ranks[2]));
  });
  return a;
}

HTensor written_out(const BlockTensor& x) {
  HTensor v(*x.tree);
  x.tree->each_node([&](int node) {
    const auto [first, second, own] = x[node].ranks;
    v[node] = (*x.tree)[node].is_leaf() ? x[node].leaf : TensorNode{Matrix(first * second, own), first, second};
    for (const Block& block : x[node].blocks) {
      const TensorNode& core = *block.core;
      for (Size s = 0; s < core.first_rank; ++s) {
        add(block.coefficient, core.values.view().row_range(s * core.second_rank, core.second_rank),
            v[node].values.view().block((block.offset[0] + s) * second + block.offset[1], block.offset[2],
                                        core.second_rank, core.rank()));
      }
    }
  });
  return v;
}

SweepOptions with_teams(const BlockTensor& x, int items) {
  SweepOptions options{items};
  if (x.tree->comm().size() == 1) return options;
  const auto extent = [&](int node) { return Vector{static_cast<double>(std::ranges::max(x[node].ranks))}; };
  for (const Vector& rank : x.tree->gather(extent)) options.ranks.push_back(static_cast<Size>(rank[0]));
  return options;
}

double inner_product(const BlockTensor& x, const HTensor& v) {
  const auto overlap = [&](Task task, Message first, Message second) {
    const BlockNode& node = x[task.node];
    if (first.empty())
      return message_of(product(transpose(rows_on(v[task.node], node.leaf.support)), node.leaf.values));
    return message_of(Contraction::upwards(node).projected(first[0], second[0], v[task.node].values, *task.team));
  };
  return x.tree->up(overlap, with_teams(x))[0][0];
}

}  // namespace htwave
