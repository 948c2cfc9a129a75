#include "operator/coupling.hpp"

#include <algorithm>
#include <cmath>
#include <map>

#include "core/counters.hpp"

namespace htwave {
namespace {

using SparseRows = std::vector<std::map<int, double>>;
constexpr Size identity_state = 0;
constexpr Size complete_state = 1;

SparseRows correlations(int dim, const std::vector<MatrixEntry>& diffusion) {
  Vector root(dim, 1.0);
  for (const MatrixEntry& entry : diffusion) {
    if (entry.row == entry.column) root[entry.row] = std::sqrt(entry.value);
  }
  SparseRows rows(dim);
  for (const MatrixEntry& entry : diffusion) {
    if (entry.row != entry.column) rows[entry.row][entry.column] = entry.value / root[entry.row] / root[entry.column];
  }
  return rows;
}

/// Some of the rows, and every row as a combination of these.
struct Skeleton {
  std::vector<int> chosen;
  Matrix combination;
};

/// Gaussian elimination with complete pivoting on the candidates' entries outside the node; it keeps zeros zero.
Skeleton skeleton(const SparseRows& rows, const std::vector<int>& candidates, const Tree::Node& node) {
  std::map<int, Size> outside;
  for (const int row : candidates) {
    for (const auto& [column, value] : rows[row]) {
      if (column < node.begin || column >= node.end) outside.emplace(column, std::ssize(outside));
    }
  }
  const Size count = std::ssize(candidates);
  Matrix rest(count, std::ssize(outside));
  for (Size i = 0; i < count; ++i) {
    for (const auto& [column, value] : rows[candidates[i]]) {
      if (outside.contains(column)) rest(i, outside[column]) = value;
    }
  }
  Skeleton result{{}, Matrix(count, count)};
  while (rest.size() > 0) {
    const Size largest = std::ranges::max_element(rest.values(), {}, square) - rest.values().begin();
    const Size row = largest / rest.columns();
    const Size column = largest % rest.columns();
    if (std::abs(rest(row, column)) <= 1e-15) break;
    const Matrix pivot(rest.view().row_range(row, 1));
    Matrix novelty(result.combination.view().row_range(row, 1));
    novelty(0, std::ssize(result.chosen)) = -1;
    for (Size i = 0; i < count; ++i) {
      const double factor = rest(i, column) / pivot(0, column);
      add(-factor, pivot, rest.view().row_range(i, 1));
      add(-factor, novelty, result.combination.view().row_range(i, 1));
    }
    result.chosen.push_back(candidates[row]);
  }
  return result;
}

}  // namespace

Coupling::Coupling(const Tree& tree, const std::vector<MatrixEntry>& diffusion, bool skew)
    : tree_(&tree), skew_(skew), strength_(tree.dim()), states_(tree.size()), cores_(tree.size()) {
  const SparseRows rows = correlations(tree.dim(), diffusion);
  const Size kinds = skew ? 1 : 2;
  const auto open_state = [&](Size representative, Size kind) { return 2 + representative * kinds + kind; };
  std::vector<std::vector<int>> representatives(tree.size());
  for (int node = tree.size() - 1; node >= 0; --node) {
    if (tree[node].is_leaf()) {
      const int coordinate = tree[node].begin;
      for (const auto& [column, value] : rows[coordinate]) strength_[coordinate] += std::abs(value);
      if (strength_[coordinate] > 0) representatives[node] = {coordinate};
      diagonal_ = diagonal_ && strength_[coordinate] == 0;
      states_[node] = 1 + factor_count(coordinate);
      continue;
    }
    const std::vector<int>& first = representatives[tree[node].children[0]];
    const std::vector<int>& second = representatives[tree[node].children[1]];
    std::vector<Entry>& core = cores_[node];
    core = {{{complete_state, identity_state, complete_state}, 1},
            {{identity_state, complete_state, complete_state}, 1}};
    for (Size p = 0; p < std::ssize(first); ++p) {
      for (Size q = 0; q < std::ssize(second); ++q) {
        const auto entry = rows[first[p]].find(second[q]);
        for (Size kind = 0; kind < kinds && entry != rows[first[p]].end(); ++kind) {
          core.push_back({{open_state(p, kind), open_state(q, kinds - 1 - kind), complete_state},
                          (skew ? -2 : 1) * entry->second});
        }
      }
    }
    if (node == 0) break;

    core.push_back({{identity_state, identity_state, identity_state}, 1});
    std::vector<int> candidates = first;
    candidates.insert(candidates.end(), second.begin(), second.end());
    Skeleton open = skeleton(rows, candidates, tree[node]);
    for (Size c = 0; c < std::ssize(candidates); ++c) {
      const bool in_first = c < std::ssize(first);
      for (Size p = 0; p < std::ssize(open.chosen); ++p) {
        for (Size kind = 0; kind < kinds && open.combination(c, p) != 0; ++kind) {
          Entry entry{{identity_state, identity_state, open_state(p, kind)}, open.combination(c, p)};
          entry.state[in_first ? 0 : 1] = open_state(in_first ? c : c - std::ssize(first), kind);
          core.push_back(entry);
        }
      }
    }
    states_[node] = open_state(std::ssize(open.chosen), 0);
    representatives[node] = std::move(open.chosen);
  }
}

BlockTensor Coupling::apply(const HTensor& v, const std::function<std::vector<TensorNode>(int)>& images) const {
  const Tree& tree = *tree_;
  BlockTensor result(tree);
  tree.each_node([&](int node) {
    BlockNode& target = result[node];
    const TensorNode& source = v[node];
    target.ranks[2] = node == 0 ? 1 : states_[node] * source.rank();
    counters().max_rank = std::max(counters().max_rank, static_cast<int>(target.ranks[2]));
    if (tree[node].is_leaf()) {
      std::vector<TensorNode> parts = images(node);
      target.leaf = std::move(parts[node == 0 ? complete_state : identity_state]);
      for (Size state = 1; state < states_[node] && node != 0; ++state)
        target.leaf.values = side_by_side(target.leaf.values, parts[state].values);
      return;
    }
    target.ranks[0] = states_[tree[node].children[0]] * source.first_rank;
    target.ranks[1] = states_[tree[node].children[1]] * source.second_rank;
    for (const auto& [state, value] : cores_[node]) {
      target.blocks.push_back(
          {{state[0] * source.first_rank, state[1] * source.second_rank, node == 0 ? 0 : state[2] * source.rank()},
           value,
           &source});
    }
  });
  return result;
}

}  // namespace htwave
