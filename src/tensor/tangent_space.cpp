#include "tensor/tangent_space.hpp"

#include <algorithm>

#include "core/counters.hpp"
#include "linalg/products.hpp"
#include "tensor/contraction.hpp"

namespace htwave {

TangentSpace::TangentSpace(Hsvd point, const EnergyWeights& weights, double floor)
    : point_(std::move(point)), tree_(point_.tensor.tree), floor_(floor), nodes_(tree_->size()) {
  std::vector<EnergyGrams> energies = singular_energies(point_, weights);
  point_.sigma[0] = {1};  // the root keeps the norm
  tree_->up([&](Task task, Message first, Message second) {
    Node& node = nodes_[task.node];
    const Vector& sigma = point_.sigma[task.node];
    for (const double value : sigma) node.inverse_sigma.push_back(value > 1e-15 * sigma[0] ? 1 / value : 0);
    Matrix& outer = energies[task.node].outer_energy;
    scale_rows(outer.view(), node.inverse_sigma);
    scale_columns(outer.view(), node.inverse_sigma);
    node.outer = eigenpairs(outer);
    node.inner = eigenpairs(energies[task.node].inner_energy);
    if (first.empty()) {
      node.row_energies = weights(task.node, point_.tensor[task.node].support);
    } else {
      node.row_energies = pairwise_sums(first[0].values(), second[0].values());
      node.child_vectors = {std::move(first[1]), std::move(second[1])};
    }
    return message_of(row_matrix(node.inner.values), node.inner.vectors);
  });
}

std::vector<TangentSpace::Overlaps> TangentSpace::overlaps(const BlockTensor& x, const SweepOptions& options) const {
  const HTensor& v = point();
  std::vector<Overlaps> result(tree_->size());
  const auto from_below = [&](Task task, Message first, Message second) {
    const int node = task.node;
    if (first.empty()) return message_of(product(transpose(v[node].values), rows_on(x[node].leaf, v[node].support)));
    const auto& [a, b] = result[node].children = {std::move(first[0]), std::move(second[0])};
    return node == 0 ? Message{}
                     : message_of(Contraction::upwards(x[node]).projected(a, b, v[node].values, *task.team));
  };
  // From above come the inner products of x with the node's singular vectors, times their singular values.
  const auto from_above = [&](Task task, Message above) {
    const int node = task.node;
    Matrix& outside = result[node].outside = above.empty() ? Matrix::scalar(1) : std::move(above[0]);
    std::array<Message, 2> below;
    for (int child = 0; child < 2 && !(*tree_)[node].is_leaf(); ++child) {
      below[child] =
          message_of(Contraction::downwards(x[node], child)
                         .projected(result[node].children[1 - child], outside, unfold(v[node], child), *task.team));
    }
    scale_rows(outside.view(), nodes_[node].inverse_sigma);
    return below;
  };
  tree_->up(from_below, options);
  tree_->down(from_above, options);
  return result;
}

TangentSpace::Change TangentSpace::moments(const BlockTensor& x) const {
  const PhaseTimer timer(Phase::sums);
  const SweepOptions options = with_teams(x);
  const std::vector<Overlaps> known = overlaps(x, options);
  Change result(tree_->size());
  const auto contract = [&](Task task, const Message&, const Message&) {
    const auto& [children, outside] = known[task.node];
    result[task.node] =
        (*tree_)[task.node].is_leaf()
            ? product(rows_on(x[task.node].leaf, point()[task.node].support), transpose(outside))
            : Contraction::upwards(x[task.node]).expand_times(children[0], children[1], outside, *task.team);
    return Message{};
  };
  tree_->up(contract, options);
  return result;
}

HTensor TangentSpace::retract(const BlockTensor& x) const {
  const PhaseTimer timer(Phase::truncation);
  const SweepOptions options = with_teams(x);
  const std::vector<Overlaps> known = overlaps(x, options);
  HTensor result(*tree_);
  const auto project = [&](Task task, const Message& first, const Message& second) {
    TensorNode& node = result[task.node];
    node = first.empty() ? x[task.node].leaf
                         : TensorNode{Contraction::upwards(x[task.node]).expand(first[0], second[0]), first[0].rows(),
                                      second[0].rows()};
    if (task.node == 0) return Message{};
    const Matrix basis = std::move(node.values);
    node.values = task.team->qr(product(basis, transpose(known[task.node].outside))).q;
    return message_of(product(transpose(node.values), basis));
  };
  tree_->up(project, options);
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
TangentSpace::Combination TangentSpace::combine(double point_factor, double factor, const Change& change) const {
  const auto changes = std::make_shared<HTensor>(*tree_);
  BlockTensor result(*tree_);
  tree_->each_node([&](int k) {
    const TensorNode& node = point()[k];
    Matrix own = change[k];
    scale(own.view(), factor);
    scale_columns(own.view(), nodes_[k].inverse_sigma);
    if (k == 0) add(point_factor, node.values, own.view());
    const Size shift = k == 0 ? 0 : node.rank();
    result[k].ranks = {2 * node.first_rank, 2 * node.second_rank, shift + node.rank()};
    if ((*tree_)[k].is_leaf()) {
      result[k].leaf = {.values = k == 0 ? std::move(own) : side_by_side(node.values, own), .support = node.support};
      return;
    }
    (*changes)[k] = {std::move(own), node.first_rank, node.second_rank};
    result[k].blocks = {{{0, 0, shift}, 1, &(*changes)[k]},
                        {{node.first_rank, 0, shift}, 1, &node},
                        {{0, node.second_rank, shift}, 1, &node}};
    if (k != 0) result[k].blocks.push_back({{}, 1, &node});
  });
  return {changes, std::move(result)};
}

}  // namespace htwave
