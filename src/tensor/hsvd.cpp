#include "tensor/hsvd.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>

#include "core/counters.hpp"
#include "linalg/products.hpp"
#include "tensor/contraction.hpp"

namespace htwave {
namespace {

/// The root's children share their singular values, and the bases must pair up even where these repeat.
std::array<RightSingular, 2> split_root(const TensorNode& root, const Team& team) {
  const View matrix = root.values.view().reshaped(root.first_rank, root.second_rank);
  RightSingular second = team.right_singular(matrix);
  RightSingular first{second.values, transposed(team.qr(product(matrix, transpose(second.vectors))).q)};
  return {std::move(first), std::move(second)};
}

/// Ranks for the given descending costs; `spent` is the sum of those dropped.
std::vector<Size> choose_ranks(const std::vector<Vector>& costs, double budget, int rank_limit, double& spent) {
  Vector cost_of_column(1);
  for (const Vector& node : costs) {
    cost_of_column.resize(std::max(cost_of_column.size(), node.size()));
    std::ranges::transform(node, cost_of_column, cost_of_column.begin(), std::plus());
  }
  Size cap = std::ssize(cost_of_column);
  while (cap > 1 && (cap > rank_limit || spent + cost_of_column[cap - 1] <= budget)) spent += cost_of_column[--cap];

  std::vector<Size> ranks(costs.size());
  std::vector<std::pair<double, Size>> queue;  // a column's cost and its node
  for (Size node = 0; node < std::ssize(costs); ++node) {
    ranks[node] = std::clamp<Size>(std::ssize(costs[node]), 1, cap);
    for (Size j = 1; j < ranks[node]; ++j) queue.emplace_back(costs[node][j], node);
  }
  std::ranges::sort(queue);
  for (const auto& [cost, node] : queue) {
    if (spent + cost > budget) break;
    spent += cost;
    --ranks[node];
  }
  return ranks;
}

Matrix submatrix(const Matrix& a, const Support& rows, const Support& columns) {
  Matrix result = Matrix::uninitialised(std::ssize(rows), std::ssize(columns));
  for (Size i = 0; i < result.rows(); ++i) {
    for (Size j = 0; j < result.columns(); ++j) result(i, j) = a(rows[i], columns[j]);
  }
  return result;
}

std::vector<Vector> squared(std::vector<Vector> values) {
  for (Vector& node : values) std::ranges::transform(node, node.begin(), square);
  return values;
}

}  // namespace

HTensor orthogonalise(const BlockTensor& x) {
  const PhaseTimer timer(Phase::truncation);
  HTensor result(*x.tree);
  const auto factorise = [&](Task task, Message first, Message second) -> Message {
    TensorNode& node = result[task.node];
    if (first.empty()) {
      node = x[task.node].leaf;
    } else {
      node = {Contraction::upwards(x[task.node]).expand(first[0], second[0]), first[0].rows(), second[0].rows()};
    }
    if (task.node == 0) return {};
    const Size rank = node.rank();
    if (node.values.rows() == 0) {
      node.values = Matrix(0, 1);
      return message_of(Matrix(1, rank));
    }
    Qr factors = task.team->qr(node.values);
    node.values = std::move(factors.q);
    return message_of(std::move(factors.r));
  };
  x.tree->up(factorise, with_teams(x));
  return result;
}

double orthogonal_norm(const HTensor& v) {
  return v.tree->comm().broadcast(Vector{std::sqrt(squared_norm(v[0].values))}, (*v.tree)[0].owner)[0];
}

Hsvd hsvd(HTensor v) {
  const PhaseTimer timer(Phase::truncation);
  const Tree& tree = *v.tree;
  std::vector<Vector> sigma(tree.size());
  const auto rotate = [&](Task task, Message above) -> std::array<Message, 2> {
    TensorNode& node = v[task.node];
    if (above.empty()) {
      sigma[0] = {std::sqrt(squared_norm(node.values))};
    } else {
      node.values = product(node.values, transpose(above[0]));
      sigma[task.node].assign(above[1].values().begin(), above[1].values().end());
    }
    if (tree[task.node].is_leaf()) return {};
    std::array<RightSingular, 2> child;
    if (task.node == 0 && node.rank() == 1) {
      child = split_root(node, *task.team);
    } else {
      TensorNode weighted = node;
      if (task.node != 0) scale_columns(weighted.values.view(), sigma[task.node]);
      for (int i = 0; i < 2; ++i) child[i] = task.team->right_singular(unfold(weighted, i));
    }
    node = {transform_children(node.values, child[0].vectors, child[1].vectors), child[0].vectors.rows(),
            child[1].vectors.rows()};
    return {message_of(std::move(child[0].vectors), row_matrix(child[0].values)),
            message_of(std::move(child[1].vectors), row_matrix(child[1].values))};
  };
  tree.down(rotate, {.ranks = tree.comm().size() > 1 ? node_ranks(v) : std::vector<Size>{}});
  return {std::move(v), std::move(sigma)};
}

Truncation drop_columns(HTensor v, const std::vector<Vector>& costs, double tolerance, int rank_limit) {
  const PhaseTimer timer(Phase::truncation);
  const Tree& tree = *v.tree;
  if (tree.dim() == 1) return {std::move(v)};
  // Unless this is a family, the root's children have the same matricisation, which is paid for once.
  const int twin = members(v) == 1 ? tree[0].children[1] : -1;
  std::vector<Vector> sorted = tree.gather([&](int node) { return node == twin ? Vector{} : costs[node]; });
  std::vector<Support> kept(tree.size());
  for (int node = 0; node < tree.size(); ++node) {
    kept[node] = consecutive(std::max<Size>(std::ssize(sorted[node]), 1));
    std::ranges::stable_sort(kept[node], std::greater(), [&](Index j) { return sorted[node][j]; });
    std::ranges::sort(sorted[node], std::greater());
  }
  double spent = 0;
  const std::vector<Size> ranks = choose_ranks(sorted, square(tolerance), rank_limit, spent);
  for (int node = 0; node < tree.size(); ++node) kept[node].resize(ranks[node]);
  if (twin >= 0) kept[twin] = kept[1];
  kept[0] = consecutive(v[0].rank());
  tree.each_node([&](int node) {
    TensorNode& old = v[node];
    Support rows;
    if (tree[node].is_leaf()) {
      rows = consecutive(old.values.rows());
    } else {
      const auto& [first, second] = tree[node].children;
      for (const Index s : kept[first]) {
        for (const Index t : kept[second]) rows.push_back(s * old.second_rank + t);
      }
      old.first_rank = std::ssize(kept[first]);
      old.second_rank = std::ssize(kept[second]);
    }
    old.values = submatrix(old.values, rows, kept[node]);
  });
  return {std::move(v), std::sqrt(spent), spent > square(tolerance)};
}

double threshold_within(const Tree& tree, const std::vector<Vector>& costs, double budget) {
  Vector sorted;
  for (const Vector& node : tree.gather([&](int node) { return costs[node]; })) {
    std::ranges::copy_if(node, std::back_inserter(sorted), [&](double cost) { return cost <= budget; });
  }
  std::ranges::sort(sorted);
  double spent = 0;
  for (const double cost : sorted) {
    if ((spent += cost) > budget) return cost;
  }
  return std::nextafter(budget, std::numeric_limits<double>::infinity());
}

Approximation drop_rows(HTensor v, const std::vector<Vector>& costs, double tolerance) {
  const PhaseTimer timer(Phase::truncation);
  const double threshold = threshold_within(*v.tree, costs, square(tolerance));
  const double spent = v.tree->sum([&](int node) {
    if (!(*v.tree)[node].is_leaf()) return 0.0;
    Support kept;
    double lost = 0;
    for (Size row = 0; row < std::ssize(costs[node]); ++row) {
      if (costs[node][row] < threshold) {
        lost += costs[node][row];
      } else {
        kept.push_back(v[node].support[row]);
      }
    }
    v[node].values = rows_on(v[node], kept);
    v[node].support = std::move(kept);
    return lost;
  });
  return {std::move(v), std::sqrt(spent)};
}

Truncation recompress(Hsvd v, double tolerance, int rank_limit) {
  return drop_columns(std::move(v.tensor), squared(std::move(v.sigma)), tolerance, rank_limit);
}

std::vector<Vector> squared_contractions(const Hsvd& v) {
  std::vector<Vector> result(v.sigma.size());
  v.tensor.tree->each_leaf([&](int node, int) {
    Matrix weighted = v.tensor[node].values;
    if (node != 0) scale_columns(weighted.view(), v.sigma[node]);
    result[node] = squared_row_norms(weighted);
  });
  return result;
}

Approximation coarsen(Hsvd v, double tolerance) {
  const std::vector<Vector> costs = squared_contractions(v);
  return drop_rows(std::move(v.tensor), costs, tolerance);
}

Truncation reduce(const BlockTensor& x, double rank_tolerance, double support_tolerance, int rank_limit) {
  Hsvd whole = hsvd(orthogonalise(x));
  std::vector<Vector> sigma = whole.sigma;
  Truncation cut = recompress(std::move(whole), rank_tolerance, rank_limit);
  // Truncation projects, so the old singular values still give upper bounds for the contractions.
  Approximation sparse = coarsen({std::move(cut.tensor), std::move(sigma)}, support_tolerance);
  return {std::move(sparse.tensor), cut.error + sparse.error, cut.rank_capped};
}

}  // namespace htwave
