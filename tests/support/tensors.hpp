// Full arrays as references for hierarchical tensors. All functions are collective.
#pragma once

#include <gtest/gtest.h>

#include "linalg/products.hpp"
#include "support/dense.hpp"
#include "tensor/energy.hpp"

namespace htwave {

inline const Communicator& world() {
  static const Communicator instance(MPI_COMM_WORLD);
  return instance;
}

/// Random, with singular values and contractions that fall by about `decay` at each step.
inline HTensor decaying_tensor(const Tree& tree, const Support& support, Size rank, std::uint64_t seed,
                               double decay = 0.3) {
  HTensor v(tree);
  tree.each_node([&](int node) {
    const Size columns = node == 0 ? 1 : rank;
    const bool leaf = tree[node].is_leaf();
    v[node] = leaf ? TensorNode{random_matrix(std::ssize(support), columns, 100 * seed + node), 0, 0, support}
                   : TensorNode{random_matrix(rank * rank, columns, 100 * seed + node), rank, rank};
    for (Size j = 0; j < columns; ++j) scale(v[node].values.view().column_range(j, 1), std::pow(decay, j));
    for (Size i = 0; i < std::ssize(support) && leaf; ++i)
      scale(v[node].values.view().row_range(i, 1), std::pow(decay, i / 2));
  });
  return v;
}

/// All entries with indices in `support`, as one row in which the last coordinate runs fastest.
inline Matrix dense(const HTensor& v, const Support& support) {
  const auto expand = [&](Task task, const Message& first, const Message& second) {
    return message_of(first.empty() ? rows_on(v[task.node], support)
                                    : transform_children(v[task.node].values, first[0], second[0]));
  };
  return row_matrix(v.tree->up(expand)[0]);
}

/// For each entry of such a row, the sum over the coordinates of the weights of its indices.
inline Vector summed_weights(const std::vector<Vector>& weights) {
  Vector sums{0};
  for (const Vector& coordinate : weights) sums = pairwise_sums(sums, coordinate);
  return sums;
}

/// Each entry times a function of its weight.
inline Matrix weighted(Matrix row, const Vector& weights, const std::function<double(double)>& function) {
  for (Size i = 0; i < row.size(); ++i) row(0, i) *= function(weights[i]);
  return row;
}

inline double norm(View a) { return std::sqrt(squared_norm(a)); }

}  // namespace htwave
