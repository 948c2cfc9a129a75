#include "space/cell_tensor.hpp"

#include "space/projection.hpp"
#include "tensor/block_tensor.hpp"

namespace htwave {

CellTensor constant_function(const Tree& tree, const std::function<Grid(int)>& grid, double value) {
  CellTensor result{HTensor(tree)};
  tree.each_node([&](int node) {
    const double own = node == 0 ? value : 1;
    if (!tree[node].is_leaf()) {
      result.tensor[node] = {Matrix::scalar(own), 1, 1};
      return;
    }
    result.set_leaf(node, Cellwise::steps(grid(node).whole(), {own}));
  });
  return result;
}

CellTensor on_grids(CellTensor v, const std::vector<Grid>& grids) {
  v.tensor.tree->each_leaf([&](int node, int) {
    if (grids[node] != v.grids[node]) v.set_leaf(node, projected(v.leaf(node), grids[node], v.terms(node)));
  });
  return v;
}

CellTensor sum_of(const CellTensor& v, const CellTensor& w, double factor) {
  std::array<CellTensor, 2> both{v, w};
  v.tensor.tree->each_leaf([&](int node, int) {
    const Grid grid = with_breaks(v.grids[node], w.grids[node].breaks);
    const Size terms = std::max(v.terms(node), w.terms(node));
    for (CellTensor& part : both) part.set_leaf(node, projected(part.leaf(node), grid, terms));
  });
  CellTensor sum(written_out(BlockTensor(both[0].tensor) + BlockTensor(both[1].tensor, factor)));
  sum.grids = std::move(both[0].grids);
  return sum;
}

}  // namespace htwave
