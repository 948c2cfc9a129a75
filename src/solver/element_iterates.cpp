#include "solver/element_iterates.hpp"

#include <algorithm>
#include <cmath>

#include "core/fail.hpp"
#include "tensor/hsvd.hpp"

namespace htwave {
namespace {

int level_of(double width) { return static_cast<int>(std::lround(-std::log2(width))); }

}  // namespace

void check_grids(const CellTensor& v, std::span<const Span> spans) {
  v.tensor.tree->each_leaf([&](int node, int i) {
    const Grid& grid = v.grids[node];
    if (grid.cells() < 1 || grid.whole() != spans[i].grid() || v.terms(node) < 1 ||
        std::ranges::adjacent_find(grid.breaks, std::not_fn(std::less())) != grid.breaks.end() ||
        v.tensor[node].support != consecutive(grid.cells() * v.terms(node))) {
      fail_file("the checkpoint has a function that does not fit its cells");
    }
  });
}

void check_cells(const Operator& op, const CellTensor& v, Size terms) {
  check_grids(v, op.data_space().spans);
  op.tree().each_leaf([&](int node, int) {
    if (v.terms(node) != terms) fail_file("the checkpoint has a function that does not fit its cells");
  });
}

LeafEnds ends_of(const Operator& op) {
  return [&op](int node) { return op.line(node).ends(); };
}

Usage element_usage(const CellTensor& v, const LeafEnds& leaf_ends) {
  const Tree& tree = *v.tensor.tree;
  const auto functions = [&](int node) {
    if (!tree[node].is_leaf()) return 0.0;
    const Ends ends = leaf_ends(node);
    return static_cast<double>(v.grids[node].cells() * (v.terms(node) - 1) +
                               (ends.is_periodic ? 0 : 1 - std::ranges::count(ends.fixed, true)));
  };
  const auto level = [&](int node) { return tree[node].is_leaf() ? level_of(v.grids[node].smallest_width()) : 0; };
  return {static_cast<std::int64_t>(tree.sum(functions)), static_cast<int>(tree.max(level))};
}

std::vector<std::vector<ActiveFunction>> active_elements(const CellTensor& v, const LeafEnds& leaf_ends) {
  const Tree& tree = *v.tensor.tree;
  const std::vector<Vector> squares = squared_contractions(hsvd(orthogonalise(BlockTensor(v.tensor))));
  std::vector<std::vector<ActiveFunction>> active(tree.size());
  tree.each_leaf([&](int node, int) {
    const Grid& grid = v.grids[node];
    const Ends ends = leaf_ends(node);
    const double total = dot(squares[node], Vector(squares[node].size(), 1.0));
    for (Size cell = 0; cell < grid.cells(); ++cell) {
      const int level = level_of(grid.width(cell));
      for (Size m = cell == 0 && !ends.fixed[0] && !ends.is_periodic ? 0 : 1; m < v.terms(node); ++m) {
        if (m == 1 && cell + 1 == grid.cells() && ends.fixed[1]) continue;
        active[node].push_back({level, static_cast<double>(m < 2 ? grid.breaks[cell + m] : grid.middle(cell)),
                                total > 0 ? std::sqrt(squares[node][cell * v.terms(node) + m] / total) : 0});
      }
    }
  });
  return active;
}

}  // namespace htwave
