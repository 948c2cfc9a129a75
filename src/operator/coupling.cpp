#include "operator/coupling.hpp"

#include <algorithm>
#include <cmath>

#include "core/counters.hpp"
#include "problem/definiteness.hpp"

namespace htwave {
namespace {

constexpr Size identity_state = 0;
constexpr Size complete_state = 1;

/// The diffusion matrix scaled to a unit diagonal. It refers to the entries, since a dense one is too large to copy.
class Correlations {
 public:
  Correlations(const std::vector<MatrixEntry>& diffusion, int dim) : rows_(rows_of(diffusion, dim)), roots_(dim, 1.0) {
    for (const MatrixEntry& entry : diffusion) {
      if (entry.row == entry.column) roots_[entry.row] = std::sqrt(entry.value);
    }
  }

  [[nodiscard]] Size dim() const { return std::ssize(roots_); }
  /// Calls visit(column, value) for the entries of a row outside the node's coordinates.
  template <class Visit>
  void each_outside(int row, const Tree::Node& node, const Visit& visit) const {
    for (const MatrixEntry& entry : rows_[row]) {
      if (entry.column < node.begin || entry.column >= node.end) visit(entry.column, scaled(entry));
    }
  }
  [[nodiscard]] double at(int row, int column) const {
    const auto found = std::ranges::lower_bound(rows_[row], column, {}, &MatrixEntry::column);
    return found != rows_[row].end() && found->column == column ? scaled(*found) : 0;
  }

 private:
  [[nodiscard]] double scaled(const MatrixEntry& entry) const {
    return entry.value / roots_[entry.row] / roots_[entry.column];
  }
  MatrixRows rows_;
  Vector roots_;
};

/// Some of the rows, and every row as a combination of these.
struct Skeleton {
  std::vector<int> chosen;
  Matrix combination;
};

/// Gaussian elimination with complete pivoting on the candidates' entries outside the node; it keeps zeros zero.
Skeleton skeleton(const Correlations& correlations, const std::vector<int>& candidates, const Tree::Node& node) {
  std::vector<Size> place(candidates.empty() ? 0 : correlations.dim(), -1);  // of each coordinate among the columns
  Size width = 0;
  for (const int row : candidates) {
    correlations.each_outside(row, node, [&](int column, double) {
      if (place[column] < 0) place[column] = width++;
    });
  }
  const Size count = std::ssize(candidates);
  Matrix rest(count, width);
  for (Size i = 0; i < count; ++i)
    correlations.each_outside(candidates[i], node, [&](int column, double value) { rest(i, place[column]) = value; });
  Skeleton result{{}, Matrix(count, count)};
  while (rest.size() > 0) {
    const Size largest = std::ranges::max_element(rest.values(), {}, square) - rest.values().begin();
    const Size row = largest / rest.columns();
    const Size column = largest % rest.columns();
    if (std::abs(rest(row, column)) <= 1e-15) break;
    const Matrix pivot(rest.view().row_range(row, 1));
    Matrix update(result.combination.view().row_range(row, 1));
    update(0, std::ssize(result.chosen)) = -1;
    for (Size i = 0; i < count; ++i) {
      const double factor = rest(i, column) / pivot(0, column);
      add(-factor, pivot, rest.view().row_range(i, 1));
      add(-factor, update, result.combination.view().row_range(i, 1));
    }
    result.chosen.push_back(candidates[row]);
  }
  return result;
}

}  // namespace

Coupling::Coupling(const Tree& tree, const std::vector<MatrixEntry>& diffusion, bool skew) : tree_(&tree), skew_(skew) {
  tree.comm().together([&] { build(diffusion); });
}

void Coupling::build(const std::vector<MatrixEntry>& diffusion) {
  const Tree& tree = *tree_;
  strength_.resize(tree.dim());
  states_.resize(tree.size());
  cores_.resize(tree.size());
  const Correlations correlations(diffusion, tree.dim());
  const Size kinds = skew_ ? 1 : 2;
  const auto open_state = [&](Size representative, Size kind) { return 2 + representative * kinds + kind; };
  std::vector<std::vector<int>> representatives(tree.size());
  for (int node = tree.size() - 1; node >= 0; --node) {
    if (tree[node].is_leaf()) {
      const int coordinate = tree[node].begin;
      correlations.each_outside(coordinate, tree[node],
                                [&](int, double value) { strength_[coordinate] += std::abs(value); });
      if (strength_[coordinate] > 0) representatives[node] = {coordinate};
      diagonal_ = diagonal_ && strength_[coordinate] == 0;
      states_[node] = 1 + factor_count(coordinate);
      continue;
    }
    const std::vector<int>& first = representatives[tree[node].children[0]];
    const std::vector<int>& second = representatives[tree[node].children[1]];
    const auto keep = [&](const Entry& entry) {
      if (tree.owns(node)) cores_[node].push_back(entry);
    };
    keep({{complete_state, identity_state, complete_state}, 1});
    keep({{identity_state, complete_state, complete_state}, 1});
    for (Size p = 0; p < std::ssize(first); ++p) {
      for (Size q = 0; q < std::ssize(second); ++q) {
        const double value = correlations.at(first[p], second[q]);
        for (Size kind = 0; kind < kinds && value != 0; ++kind) {
          keep({{open_state(p, kind), open_state(q, kinds - 1 - kind), complete_state}, (skew_ ? -2 : 1) * value});
        }
      }
    }
    if (node == 0) break;

    keep({{identity_state, identity_state, identity_state}, 1});
    std::vector<int> candidates = first;
    candidates.insert(candidates.end(), second.begin(), second.end());
    Skeleton open = skeleton(correlations, candidates, tree[node]);
    for (Size c = 0; c < std::ssize(candidates); ++c) {
      const bool in_first = c < std::ssize(first);
      for (Size p = 0; p < std::ssize(open.chosen); ++p) {
        for (Size kind = 0; kind < kinds && open.combination(c, p) != 0; ++kind) {
          Entry entry{{identity_state, identity_state, open_state(p, kind)}, open.combination(c, p)};
          entry.state[in_first ? 0 : 1] = open_state(in_first ? c : c - std::ssize(first), kind);
          keep(entry);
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
