#include "function/stored_node.hpp"

#include <algorithm>

namespace htwave {
namespace {

/// From orthonormal to classical coefficients on a cell.
double classical_factor(double width, Size degree) { return legendre_peak(degree) / std::sqrt(width); }

}  // namespace

Cellwise on_grid(const Piecewise& f, const Span& span) {
  Cellwise result{{}, order, f.coefficients};
  const Position length = span.grid().length();
  for (const Cell& cell : f.mesh) {
    const Position share = std::ldexp(static_cast<Position>(cell.position), -cell.level);
    result.grid.breaks.push_back(share <= 0.5 ? span.lower + length * share : span.upper - length * (1 - share));
  }
  result.grid.breaks.push_back(span.upper);
  return result;
}

StoredNode store_leaf(const Cellwise& f) {
  StoredNode leaf{{f.grid.cells(), f.terms, f.columns()}, {}, {f.grid.breaks.begin(), f.grid.breaks.end()}};
  leaf.values.reserve(f.coefficients.size());
  for (Size row = 0; row < f.coefficients.rows(); ++row) {
    const double factor = classical_factor(f.grid.width(row / f.terms), row % f.terms);
    for (const double coefficient : f.coefficients.row(row)) leaf.values.push_back(factor * coefficient);
  }
  return leaf;
}

Cellwise stored_leaf(const StoredNode& leaf) {
  const auto [cells, terms, columns] = leaf.shape;
  Cellwise f{{{leaf.breaks.begin(), leaf.breaks.end()}},
             terms,
             Matrix(View{leaf.values.data(), cells * terms, columns, columns})};
  for (Size row = 0; row < f.coefficients.rows(); ++row)
    scale(f.coefficients.view().row_range(row, 1), 1 / classical_factor(f.grid.width(row / f.terms), row % f.terms));
  return f;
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
      add(1 / classical_factor(cell.width(), m), View{&leaf.values[(i * degrees + m) * columns], 1, columns, columns},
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
    value += leaf.values[(i * degrees + m) * columns + column] * legendre[m] / legendre_peak(m);
  return value;
}

}  // namespace htwave
