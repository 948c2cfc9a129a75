#include "function/stored_node.hpp"

#include <algorithm>

namespace htwave {
namespace {

/// From orthonormal to classical coefficients on a cell.
double classical_factor(const Cell& cell, Size degree) {
  return std::sqrt(static_cast<double>(2 * degree + 1) / cell.width());
}

}  // namespace

StoredNode store_leaf(const Piecewise& f, const Span& span) {
  StoredNode leaf{{std::ssize(f.mesh), order, f.columns()}};
  leaf.values.reserve(f.coefficients.size());
  for (Size i = 0; i < std::ssize(f.mesh); ++i) {
    leaf.breaks.push_back(span.at(f.mesh[i], 0));
    for (Size m = 0; m < order; ++m) {
      const double factor = classical_factor(f.mesh[i], m);
      for (const double coefficient : f.on(i).row(m)) leaf.values.push_back(factor * coefficient);
    }
  }
  leaf.breaks.push_back(span.upper);
  return leaf;
}

std::optional<Piecewise> dyadic_leaf(const StoredNode& leaf, const Span& span) {
  const auto [cells, degrees, columns] = leaf.shape;
  if (degrees > order || leaf.breaks.front() != span.lower) return std::nullopt;
  Piecewise f{{}, Matrix(cells * order, columns)};
  std::vector<Cell> stack{Cell{}};
  while (!stack.empty()) {
    const Cell cell = stack.back();
    stack.pop_back();
    const Size i = std::ssize(f.mesh);
    const double end = span.at({cell.level, cell.position + 1}, 0);
    if (i == cells || leaf.breaks[i + 1] > end || cell.level > span.finest_level()) return std::nullopt;
    if (leaf.breaks[i + 1] < end) {
      stack.insert(stack.end(), {cell.half(1), cell.half(0)});
      continue;
    }
    f.mesh.push_back(cell);
    for (Size m = 0; m < degrees; ++m) {
      add(1 / classical_factor(cell, m), View{&leaf.values[(i * degrees + m) * columns], 1, columns, columns},
          f.on(i).row_range(m, 1));
    }
  }
  if (std::ssize(f.mesh) != cells) return std::nullopt;
  return f;
}

TensorNode stored_transfer(const StoredNode& node) {
  const auto [first_rank, second_rank, rank] = node.shape;
  return {Matrix(View{node.values.data(), first_rank * second_rank, rank, rank}), first_rank, second_rank};
}

double leaf_value(const StoredNode& leaf, Size column, double x) {
  const auto [cells, degrees, columns] = leaf.shape;
  const Size i = std::clamp<Size>(std::ranges::upper_bound(leaf.breaks, x) - leaf.breaks.begin() - 1, 0, cells - 1);
  const Vector legendre = legendre_values((x - leaf.breaks[i]) / (leaf.breaks[i + 1] - leaf.breaks[i]), degrees);
  double value = 0;
  for (Size m = 0; m < degrees; ++m)
    value += leaf.values[(i * degrees + m) * columns + column] * legendre[m] / classical_factor({}, m);
  return value;
}

}  // namespace htwave
