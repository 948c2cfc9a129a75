#include "evaluation/spread_value.hpp"

#include "core/fail.hpp"
#include "evaluation/node_values.hpp"

namespace htwave {
namespace {

Matrix leaf_at(const StoredNode& leaf, int coordinate, double x) {
  if (!(x >= leaf.breaks.front() && x <= leaf.breaks.back())) {
    refuse("value: point[{}] = {} lies outside the box's side {}:{}", coordinate, x, leaf.breaks.front(),
           leaf.breaks.back());
  }
  return leaf_functions(leaf.breaks, array_of(leaf), Matrix::scalar(x));
}

}  // namespace

Scaled spread_value(const Tree& tree, const StoredFunction& function, std::span<const double> point) {
  tree.comm().together([&] {
    if (std::ssize(point) != tree.dim())
      refuse("value: the point has {} coordinates, not {}", point.size(), tree.dim());
  });
  // A message is one row: the node's functions at the point, then their common exponent.
  const auto functions = [](const Message& message) {
    return message[0].view().column_range(0, message[0].size() - 1);
  };
  const auto exponent = [](const Message& message) { return message[0].values().back(); };
  const Vector root = tree.up([&](Task task, const Message& first, const Message& second) {
    const StoredNode node = function.read(task.node);
    const Tree::Node& place = tree[task.node];
    const int coordinate = tree.number(place.begin);
    Matrix row = place.is_leaf() ? leaf_at(node, coordinate, point[coordinate])
                                 : inner_functions(functions(first), functions(second), array_of(node));
    const double shift = normalise(row.values()) + (place.is_leaf() ? 0 : exponent(first) + exponent(second));
    return Message{side_by_side(row, Matrix::scalar(shift))};
  })[0];
  return Scaled(root[0], static_cast<std::int64_t>(root[1])) * function.factor;
}

}  // namespace htwave
