#include "tensor/tangent_space.hpp"

#include <algorithm>

#include "core/counters.hpp"
#include "linalg/products.hpp"

namespace htwave {

TangentSpace::TangentSpace(Hsvd point, const EnergyWeights& weights, double floor)
    : point_(std::move(point)), tree_(point_.tensor.tree), floor_(floor), nodes_(tree_->size()) {
  EnergyProfile profile = energy_profile(point_.tensor, weights);
  point_.sigma[0] = {1};  // the root keeps the norm
  tree_->up([&](Task task, Message first, Message second) {
    Node& node = nodes_[task.node];
    const Vector& sigma = point_.sigma[task.node];
    for (const double value : sigma) node.inverse_sigma.push_back(value > 1e-15 * sigma[0] ? 1 / value : 0);
    Matrix& outer = profile.nodes[task.node].outer_energy;
    scale_rows(outer.view(), node.inverse_sigma);
    scale_columns(outer.view(), node.inverse_sigma);
    node.outer = eigenpairs(outer);
    node.inner = eigenpairs(profile.nodes[task.node].inner_energy);
    if (first.empty()) {
      node.row_energies = weights(task.node, point_.tensor[task.node].support);
    } else {
      node.row_energies = pairwise_sums(first[0].values(), second[0].values());
      node.child_vectors = {std::move(first[1]), std::move(second[1])};
    }
    return message_of(row_matrix(node.inner.values), node.inner.vectors);
  });
}

TangentSpace::Change TangentSpace::moments(const BlockTensor& x) const {
  const PhaseTimer timer(Phase::sums);
  const HTensor& v = point();
  Change result(tree_->size());
  std::vector<std::array<Message, 2>> children(tree_->size());
  tree_->up([&](Task task, Message first, Message second) {
    const int node = task.node;
    result[node] = first.empty() ? rows_on(x[node].leaf, v[node].support)
                                 : Contraction::upwards(x[node]).expand(first[0], second[0]);
    children[node] = {std::move(first), std::move(second)};
    return message_of(product(transpose(v[node].values), result[node]));
  });
  // From above come the inner products of x with the node's singular vectors, times their singular values.
  tree_->down([&](Task task, Message above) {
    const int node = task.node;
    if (above.empty()) above = message_of(Matrix::scalar(1));
    std::array<Message, 2> below;
    for (int child = 0; child < 2 && !(*tree_)[node].is_leaf(); ++child) {
      const Matrix outside = Contraction::downwards(x[node], child).expand(children[node][1 - child][0], above[0]);
      below[child] = message_of(product(transpose(unfold(v[node], child)), outside));
    }
    scale_rows(above[0].view(), nodes_[node].inverse_sigma);
    result[node] = product(result[node], transpose(above[0]));
    return below;
  });
  return result;
}

double TangentSpace::pair(const Change& moments, const Change& change) const {
  return tree_->sum([&](int node) { return dot(moments[node].values(), change[node].values()); });
}

void TangentSpace::add_projection(double factor, Change moments, Change& change) const {
  tree_->each_node([&](int node) {
    const Matrix& basis = point()[node].values;
    if (node != 0) multiply(basis, product(transpose(basis), moments[node]), moments[node].view(), -1, 1);
    add(factor, moments[node], change[node].view());
  });
}

Matrix TangentSpace::divided(const Matrix& moments, const Vector& rows, const Eigenpairs& outer) const {
  Matrix result = product(moments, transpose(outer.vectors));
  for (Size i = 0; i < result.rows(); ++i) {
    for (Size j = 0; j < result.columns(); ++j)
      result(i, j) /= std::max(std::abs(rows[i]) + std::abs(outer.values[j]), floor_);
  }
  return product(result, outer.vectors);
}

TangentSpace::Change TangentSpace::solve_energy(const Change& moments) const {
  const PhaseTimer timer(Phase::sums);
  Change result(tree_->size());
  tree_->each_node([&](int k) {
    const Node& node = nodes_[k];
    if ((*tree_)[k].is_leaf()) {
      result[k] = divided(moments[k], node.row_energies, node.outer);
    } else {
      const auto& [first, second] = node.child_vectors;
      result[k] =
          transform_children(divided(transform_children(moments[k], first, second), node.row_energies, node.outer),
                             transposed(first), transposed(second));
    }
    if (k == 0) return;
    const Matrix basis = product(point()[k].values, transpose(node.inner.vectors));
    multiply(basis, divided(product(transpose(basis), moments[k]), node.inner.values, node.outer), result[k].view(), -1,
             1);
  });
  return result;
}

// Each node's basis is the point's, followed by its first-order change.
HTensor TangentSpace::combine(double point_factor, double factor, const Change& change) const {
  HTensor result(*tree_);
  tree_->each_node([&](int k) {
    const TensorNode& node = point()[k];
    Matrix own = change[k];
    scale(own.view(), factor);
    scale_columns(own.view(), nodes_[k].inverse_sigma);
    if (k == 0) add(point_factor, node.values, own.view());
    if (k != 0) own = side_by_side(node.values, own);
    if ((*tree_)[k].is_leaf()) {
      result[k] = {.values = std::move(own), .support = node.support};
      return;
    }
    const Size first = node.first_rank;
    const Size second = node.second_rank;
    result[k] = {Matrix(4 * first * second, own.columns()), 2 * first, 2 * second};
    const MutableView all = result[k].values.view();
    for (Size s = 0; s < first; ++s) {
      copy(own.view().row_range(s * second, second), all.row_range(2 * s * second, second));
      for (const Size row : {(2 * s + 1) * second, 2 * (first + s) * second}) {
        copy(node.values.view().row_range(s * second, second),
             all.block(row, all.columns - node.rank(), second, node.rank()));
      }
    }
  });
  return result;
}

}  // namespace htwave
