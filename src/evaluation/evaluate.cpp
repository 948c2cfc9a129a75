#include "evaluation/evaluate.hpp"

#include <algorithm>
#include <utility>

#include "evaluation/node_values.hpp"
#include "function/moments.hpp"
#include "function/stored_node.hpp"
#include "linalg/products.hpp"
#include "problem/distributions.hpp"

namespace htwave {
namespace {

/// The exponents of `numbers` once its rows are normalised, if it is a product of rows with exponents `a` and `b`.
std::vector<std::int64_t> normalise_rows(Matrix& numbers, std::span<const std::int64_t> a = {},
                                         std::span<const std::int64_t> b = {}) {
  std::vector<std::int64_t> exponents(numbers.rows());
  for (Size p = 0; p < numbers.rows(); ++p) exponents[p] = normalise(numbers.row(p)) + (a.empty() ? 0 : a[p] + b[p]);
  return exponents;
}

Matrix leaf_means(const Vector& breaks, const Matrix& legendre, const Distribution& distribution) {
  if (is_uniform(distribution)) {
    Matrix means = leaf_integrals(breaks, legendre);
    scale(means.view(), 1 / (breaks.back() - breaks.front()));
    return means;
  }
  const Size cells = std::ssize(breaks) - 1;
  const std::span<const double> values = legendre.values();
  const Cellwise f =
      stored_leaf({{cells, legendre.rows() / cells, legendre.columns()}, {values.begin(), values.end()}, breaks});
  return mean_row(times_root(f, distribution), distribution);
}

}  // namespace

Evaluator::Evaluator(const StoredFunction& function)
    : factor_(function.factor), distributions_(function.distributions) {
  std::vector<int> order{0};  // parents first
  for (std::size_t k = 0; k < order.size(); ++k) {
    const auto& children = function.children[order[k]];
    if (children[0] >= 0) order.insert(order.end(), children.begin(), children.end());
  }
  std::vector<int> position(order.size());
  for (auto k = order.rbegin(); k != order.rend(); ++k) {
    const StoredNode stored = function.read(*k);
    const auto [first, second] = function.children[*k];
    Node node{.breaks = stored.breaks, .array = Matrix(array_of(stored))};
    if (first < 0) {
      node.coordinate = second;
    } else {
      node.children = {position[first], position[second]};
    }
    position[*k] = append(std::move(node));
  }
}

int Evaluator::append(Node node) {
  const int index = static_cast<int>(nodes_.size());
  factor_ = factor_ * Scaled(1, normalise(node.array.values()));
  if (node.is_leaf()) {
    leaves_.resize(std::max(dim(), node.coordinate + 1));
    leaves_[node.coordinate] = index;
  }
  nodes_.push_back(std::move(node));
  return index;
}

std::array<double, 2> Evaluator::side(int coordinate) const {
  const Vector& breaks = nodes_[leaves_[coordinate]].breaks;
  return {breaks.front(), breaks.back()};
}

std::vector<Scaled> Evaluator::values(View points) const { return evaluate(points, false); }

std::vector<Scaled> Evaluator::values_and_gradients(View points) const { return evaluate(points, true); }

std::vector<Scaled> Evaluator::evaluate(View points, bool gradients) const {
  constexpr Size batch_size = 64;  // enough for fast products, and a node's work stays in the cache
  const Size width = gradients ? 1 + dim() : 1;
  std::vector<Scaled> results(points.rows * width);
  for (Size first = 0; first < points.rows; first += batch_size) {
    const View batch = points.row_range(first, std::min(batch_size, points.rows - first));
    const std::vector<Rows> values = sweep_up(batch);
    for (Size p = 0; p < batch.rows; ++p) {
      results[(first + p) * width] = factor_ * Scaled(values.back().numbers(p, 0), values.back().exponents[p]);
    }
    if (gradients) sweep_down(batch, values, std::span(results).subspan(first * width));
  }
  return results;
}

/// The functions of every node at the points.
std::vector<Evaluator::Rows> Evaluator::sweep_up(View points) const {
  std::vector<Rows> values(nodes_.size());
  for (std::size_t k = 0; k < nodes_.size(); ++k) {
    const Node& node = nodes_[k];
    Rows& rows = values[k];
    if (node.is_leaf()) {
      rows.numbers = leaf_functions(node.breaks, node.array, points.column_range(node.coordinate, 1), false);
      rows.exponents = normalise_rows(rows.numbers);
    } else {
      const Rows& first = values[node.children[0]];
      const Rows& second = values[node.children[1]];
      rows.numbers = inner_functions(first.numbers, second.numbers, node.array);
      rows.exponents = normalise_rows(rows.numbers, first.exponents, second.exponents);
    }
  }
  return values;
}

/// Fills in the gradients. The function is a combination of any node's functions, with weights that depend on the
/// other coordinates only; these pass from the root to the leaves.
void Evaluator::sweep_down(View points, const std::vector<Rows>& values, std::span<Scaled> results) const {
  std::vector<Rows> weights(nodes_.size());
  weights.back() = {Matrix(points.rows, 1), std::vector<std::int64_t>(points.rows)};
  std::ranges::fill(weights.back().numbers.values(), 1.0);
  for (std::size_t k = nodes_.size(); k-- > 0;) {
    const Node& node = nodes_[k];
    const Rows above = std::move(weights[k]);
    if (node.is_leaf()) {
      const Matrix slopes = leaf_functions(node.breaks, node.array, points.column_range(node.coordinate, 1), true);
      for (Size p = 0; p < points.rows; ++p) {
        results[p * (1 + dim()) + 1 + node.coordinate] =
            factor_ * Scaled(dot(above.numbers.row(p), slopes.row(p)), above.exponents[p]);
      }
      continue;
    }
    const Matrix blocks = product(above.numbers, transpose(node.array));
    const auto [first, second] = node.children;
    weights[first].numbers = right_products(blocks, values[second].numbers);
    weights[first].exponents = normalise_rows(weights[first].numbers, above.exponents, values[second].exponents);
    weights[second].numbers = left_products(values[first].numbers, blocks);
    weights[second].exponents = normalise_rows(weights[second].numbers, above.exponents, values[first].exponents);
  }
}

Evaluator Evaluator::slice(std::span<const int> kept, std::span<const double> point) const {
  return reduce(kept, point);
}

Evaluator Evaluator::marginal(std::span<const int> kept, int parameters) const { return reduce(kept, {}, parameters); }

/// Removes the coordinates that are not kept: by evaluation at `point` or, if that is empty, by integration.
Evaluator Evaluator::reduce(std::span<const int> kept, std::span<const double> point, int parameters) const {
  Evaluator result;
  result.factor_ = factor_;
  // A subtree becomes a node of the result or, without a kept coordinate, a row of constants.
  std::vector<int> image(nodes_.size(), -1);
  std::vector<Matrix> constants(nodes_.size());
  for (std::size_t k = 0; k < nodes_.size(); ++k) {
    const Node& node = nodes_[k];
    const auto [first, second] = node.children;
    if (node.is_leaf()) {
      const auto place = std::ranges::find(kept, node.coordinate);
      if (place != kept.end()) {
        const int coordinate = static_cast<int>(place - kept.begin());
        image[k] = result.append({.coordinate = coordinate, .breaks = node.breaks, .array = node.array});
      } else if (const int j = node.coordinate - (dim() - parameters); j >= 0) {
        constants[k] = leaf_means(node.breaks, node.array, distribution_at(distributions_, j));
      } else if (point.empty()) {
        constants[k] = leaf_integrals(node.breaks, node.array);
      } else {
        constants[k] = leaf_functions(node.breaks, node.array, {&point[node.coordinate], 1, 1, 1}, false);
      }
    } else if (image[first] >= 0 && image[second] >= 0) {
      image[k] = result.append({.children = {image[first], image[second]}, .array = node.array});
    } else if (image[first] >= 0 || image[second] >= 0) {
      image[k] = std::max(image[first], image[second]);
      const Matrix mixing = image[first] >= 0 ? contract_second(constants[second], node.array)
                                              : contract_first(constants[first], node.array);
      Matrix& array = result.nodes_[image[k]].array;
      array = product(array, mixing.view().reshaped(array.columns(), node.array.columns()));
    } else {
      constants[k] = inner_functions(constants[first], constants[second], node.array);
    }
    Matrix& changed = image[k] >= 0 ? result.nodes_[image[k]].array : constants[k];
    result.factor_ = result.factor_ * Scaled(1, normalise(changed.values()));
  }
  return result;
}

}  // namespace htwave
