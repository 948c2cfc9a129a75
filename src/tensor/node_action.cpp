#include "tensor/node_action.hpp"

#include <algorithm>
#include <utility>

#include "linalg/products.hpp"

namespace htwave {
namespace {

void add_matrix(double factor, const Matrix& source, Matrix& target) {
  if (source.size() > 0) return add(factor, source, target.view());
  for (Size i = 0; i < target.rows(); ++i) target(i, i) += factor;
}

}  // namespace

NodeAction NodeAction::upwards(const TreeOperator& op, int node, std::span<const Matrix> first,
                               std::span<const Matrix> second, Size second_rank) {
  return {op, node, {0, 1, 2}, first, second, second_rank};
}

NodeAction NodeAction::downwards(const TreeOperator& op, int node, int child, std::span<const Matrix> other,
                                 std::span<const Matrix> outside, Size outside_rank) {
  return {op, node, {1 - child, 2, child}, other, outside, outside_rank};
}

NodeAction NodeAction::of_leaf(std::span<const Matrix> states) {
  NodeAction action;
  for (const Matrix& state : states) action.parts_.push_back({{.given = &state}});
  return action;
}

NodeAction::NodeAction(const TreeOperator& op, int node, std::array<int, 3> roles, std::span<const Matrix> first,
                       std::span<const Matrix> second, Size second_rank)
    : parts_(roles[2] == 2 ? op.states(node) : op.states(op.tree()[node].children.at(roles[2]))),
      second_(second),
      second_rank_(second_rank) {
  std::vector<TreeOperator::Entry> entries = op.core(node);
  if (node == 0) entries.push_back({{}, 1});
  for (const auto& [state, value] : entries) {
    std::vector<Part>& parts = parts_[state.at(roles[2])];
    const Matrix& matrix = first[state.at(roles[0])];
    const auto known = std::ranges::find(parts, state.at(roles[1]), &Part::second);
    if (known == parts.end()) {
      parts.push_back({state.at(roles[1]), value, &matrix});
      continue;
    }
    if (known->given != nullptr) {
      const Size size = std::max(matrix.rows(), known->given->rows());
      known->sum = Matrix(size, size);
      add_matrix(std::exchange(known->factor, 1), *known->given, known->sum);
      known->given = nullptr;
    }
    add_matrix(value, matrix, known->sum);
  }
}

void NodeAction::each_image(View x, const std::function<void(Size, const Matrix&)>& visit) const {
  const Size first_rank = x.rows / second_rank_;
  const Size width = second_rank_ * x.columns;
  std::vector<int> uses(std::max<std::size_t>(second_.size(), 1));
  for (const std::vector<Part>& parts : parts_) {
    for (const Part& part : parts) ++uses[part.second];
  }
  std::vector<Matrix> halves(uses.size());
  Matrix image = Matrix::uninitialised(x.rows, x.columns);
  const MutableView target = image.view().reshaped(first_rank, width);
  for (Size state = 0; state < states(); ++state) {
    double keep = 0;
    for (const Part& part : parts_[state]) {
      const bool is_plain = second_.empty() || second_[part.second].size() == 0;
      Matrix& half = halves[part.second];
      if (!is_plain && half.size() == 0) half = transform_second(x, second_[part.second]);
      const View source = (is_plain ? x : View(half)).reshaped(first_rank, width);
      const Matrix& first = part.given != nullptr ? *part.given : part.sum;
      if (first.size() > 0) {
        multiply(first, source, target, part.factor, keep);
      } else {
        if (keep == 0) std::ranges::fill(image.values(), 0.0);
        add(part.factor, source, target);
      }
      keep = 1;
      if (--uses[part.second] == 0) half = {};
    }
    if (keep != 0) visit(state, image);
  }
}

Matrix NodeAction::apply(View x, std::span<const Matrix> outside) const {
  Matrix result(x.rows, x.columns);
  each_image(x, [&](Size state, const Matrix& image) {
    if (outside[state].size() == 0) return add(1, image, result.view());
    multiply(image, transpose(outside[state]), result.view(), 1, 1);
  });
  return result;
}

StateMatrices NodeAction::matrices(View basis, Size identity) const {
  StateMatrices result(parts_.size(), Matrix(basis.columns, basis.columns));
  each_image(basis, [&](Size state, const Matrix& image) {
    if (state != identity) multiply(transpose(basis), image, result[state].view());
  });
  if (identity >= 0) result[identity] = {};
  return result;
}

}  // namespace htwave
