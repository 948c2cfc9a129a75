// With a positive weight w for each product p, (sum |p v|)^2 <= (sum w) (sum |p v|^2 / w) by Cauchy and Schwarz. If w
// is a product of weights of the leaves' states, both sums follow the operator's transfer tensors, taken in magnitude.
// The weight of a state is the norm that it alone makes of v, so the bound is sharp if v is a product.
#include "tensor/term_sizes.hpp"

#include <cmath>

#include "linalg/products.hpp"

namespace htwave {
namespace {

/// A message has the second sum's matrix for each state, and then a row with the first sums and v's own cancellation.
Message leaf_term_sizes(View images, const Matrix& outer) {
  const Size rank = outer.rows();
  Message sums;
  Vector weights;
  for (Size first = 0; first < images.columns; first += rank) {
    Matrix& own = sums.emplace_back(gram(images.column_range(first, rank)));
    // Any weight will do, as long as it is zero only for a state that is.
    const double squared = std::abs(dot(own.values(), outer.values())) / trace(outer);
    weights.push_back(std::sqrt(std::max(squared, std::numeric_limits<double>::epsilon() * trace(own))));
    if (weights.back() > 0) scale(own.view(), 1 / weights.back());
  }
  weights.push_back(0);
  sums.push_back(row_matrix(weights));
  return sums;
}

Message joined_term_sizes(const TreeOperator& op, int node, const TensorNode& own, const Message& first,
                          const Message& second) {
  const Size states = op.states(node);
  Vector weights(states + 1);
  weights.back() = std::max(first.back().values().back(), second.back().values().back());
  std::map<std::pair<int, int>, Matrix> partners;  // by the states of the node and of the first child
  for (const auto& [state, value] : op.core(node)) {
    weights[state[2]] += std::abs(value) * first.back()(0, state[0]) * second.back()(0, state[1]);
    Matrix& sum = partners.try_emplace({state[2], state[0]}, own.second_rank, own.second_rank).first->second;
    add(std::abs(value), second[state[1]], sum.view());
  }
  Message sums(states, Matrix(own.rank(), own.rank()));
  for (const auto& [state, sum] : partners) {
    multiply(transpose(own.values), transform_children(own.values, first[state.second], sum), sums[state.first].view(),
             1, 1);
  }
  sums.push_back(row_matrix(weights));
  return sums;
}

}  // namespace

double summed_term_norms(const TreeOperator& op, const HTensor& v, const EnergyProfile& profile,
                         const std::function<View(int)>& images) {
  return v.tree->up([&](Task task, const Message& first, const Message& second) {
    const Matrix& outer = profile.nodes[task.node].outer;
    Message sums = first.empty() ? leaf_term_sizes(images(task.node), outer)
                                 : joined_term_sizes(op, task.node, v[task.node], first, second);
    Matrix& numbers = sums.back();
    double& cancellation = numbers.values().back();
    if (task.node == 0) {
      const int all = TreeOperator::complete_state;
      return message_of(Matrix::scalar(std::max(cancellation, 1.0) *
                                       std::sqrt(numbers(0, all) * std::ranges::max(diagonal(sums[all])))));
    }
    const Matrix& inner = sums[TreeOperator::identity_state];
    double summands = 0;
    for (Size j = 0; j < outer.rows(); ++j) summands += std::sqrt(std::abs(inner(j, j) * outer(j, j)));
    cancellation = std::max(cancellation, summands / std::sqrt(std::abs(dot(inner.values(), outer.values()))));
    return sums;
  })[0][0];
}

}  // namespace htwave
