#include "tensor/htensor.hpp"

#include <algorithm>
#include <cmath>
#include <iterator>
#include <numeric>

#include "core/fail.hpp"
#include "linalg/products.hpp"

namespace htwave {

HTensor zero_tensor(const Tree& tree) {
  HTensor zero(tree);
  tree.each_node([&](int node) {
    zero[node] = tree[node].is_leaf() ? TensorNode{Matrix(0, 1)} : TensorNode{Matrix(1, 1), 1, 1};
  });
  return zero;
}

HTensor scaled(HTensor v, double factor) {
  scale(v[0].values.view(), factor);
  return v;
}

std::vector<Size> node_ranks(const HTensor& v) {
  std::vector<Size> ranks;
  const auto extent = [&](int node) {
    return Vector{static_cast<double>(std::max({v[node].rank(), v[node].first_rank, v[node].second_rank}))};
  };
  for (const Vector& rank : v.tree->gather(extent)) ranks.push_back(static_cast<Size>(rank[0]));
  return ranks;
}

int max_rank(const HTensor& v) {
  return static_cast<int>(v.tree->max([&](int node) { return static_cast<double>(v[node].rank()); }));
}

std::int64_t support_size(const HTensor& v) {
  return static_cast<std::int64_t>(v.tree->sum([&](int node) { return static_cast<double>(v[node].support.size()); }));
}

void check_consistency(const HTensor& v, const char* name, bool is_family) {
  v.tree->up([&](Task task, const Message& first, const Message& second) {
    const TensorNode& node = v[task.node];
    const bool fits = first.empty()
                          ? node.values.rows() == std::ssize(node.support) &&
                                std::ranges::adjacent_find(node.support, std::greater_equal()) == node.support.end()
                          : node.first_rank == first[0].columns() && node.second_rank == second[0].columns() &&
                                node.values.rows() == node.first_rank * node.second_rank;
    if (!fits || node.rank() < 1 || (task.node == 0 && node.rank() != 1 && !is_family) ||
        !std::ranges::all_of(node.values.values(), [](double x) { return std::isfinite(x); })) {
      fail_file("{} is damaged at node {}", name, task.node);
    }
    return message_of(Matrix(0, node.rank()));
  });
}

Size members(const HTensor& family) {
  return static_cast<Size>(family.tree->comm().max(static_cast<double>(family[0].rank())));
}

Support consecutive(Size count) {
  Support indices(count);
  std::iota(indices.begin(), indices.end(), 0);
  return indices;
}

Support united(const Support& a, const Support& b) {
  Support both;
  std::ranges::set_union(a, b, std::back_inserter(both));
  return both;
}

Matrix rows_on(const TensorNode& leaf, const Support& support) {
  Matrix rows(std::ssize(support), leaf.rank());
  Size from = 0;
  for (Size to = 0; to < rows.rows(); ++to) {
    while (from < std::ssize(leaf.support) && leaf.support[from] < support[to]) ++from;
    if (from < std::ssize(leaf.support) && leaf.support[from] == support[to]) {
      std::ranges::copy(leaf.values.row(from), rows.row(to).begin());
    }
  }
  return rows;
}

Matrix transform_second(View core, View second) {
  const Size slices = core.rows / second.columns;
  Matrix result = Matrix::uninitialised(slices * second.rows, core.columns);
  for (Size s = 0; s < slices; ++s) {
    multiply(second, core.row_range(s * second.columns, second.columns),
             result.view().row_range(s * second.rows, second.rows));
  }
  return result;
}

Matrix transform_children(View core, View first, View second) {
  const Matrix half = transform_second(core, second);
  Matrix result = product(first, half.view().reshaped(first.columns, second.rows * core.columns));
  result.reshape(first.rows * second.rows, core.columns);
  return result;
}

Matrix unfold(const TensorNode& node, int child) {
  const Size rank = node.rank();
  if (child == 0) return transposed(node.values.view().reshaped(node.first_rank, node.second_rank * rank));
  Matrix result = Matrix::uninitialised(node.first_rank * rank, node.second_rank);
  for (Size s = 0; s < node.first_rank; ++s) {
    for (Size t = 0; t < node.second_rank; ++t) {
      for (Size q = 0; q < rank; ++q) result(s * rank + q, t) = node.values(s * node.second_rank + t, q);
    }
  }
  return result;
}

}  // namespace htwave
