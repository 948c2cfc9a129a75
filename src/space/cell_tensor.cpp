#include "space/cell_tensor.hpp"

#include "htwave/core/scaled.hpp"
#include "linalg/factorisations.hpp"
#include "space/projection.hpp"
#include "tensor/block_tensor.hpp"

namespace htwave {
namespace {

/// In each index of a product, that of the first factor runs fastest.
Cellwise leaf_products(const Cellwise& f, const Cellwise& g) {
  Cellwise all = Cellwise::zero(with_breaks(f.grid, g.grid.breaks), f.terms + g.terms - 1, f.columns() * g.columns());
  for (Size k = 0; k < g.columns(); ++k) {
    const Cellwise weight{g.grid, g.terms, Matrix(g.coefficients.view().column_range(k, 1))};
    copy(projected(f, all.grid, all.terms, &weight).coefficients,
         all.coefficients.view().column_range(k * f.columns(), f.columns()));
  }
  return all;
}

TensorNode transfer_products(const TensorNode& a, const TensorNode& b) {
  TensorNode all{Matrix(a.values.rows() * b.values.rows(), a.rank() * b.rank()), a.first_rank * b.first_rank,
                 a.second_rank * b.second_rank};
  for (Size row = 0; row < b.values.rows(); ++row) {
    for (Size s = 0; s < a.first_rank; ++s) {
      const Size first = row / b.second_rank * a.first_rank + s;
      const Size top = first * all.second_rank + row % b.second_rank * a.second_rank;
      for (Size q = 0; q < b.rank(); ++q) {
        add(b.values(row, q), a.values.view().row_range(s * a.second_rank, a.second_rank),
            all.values.view().block(top, q * a.rank(), a.second_rank, a.rank()));
      }
    }
  }
  return all;
}

}  // namespace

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

CellTensor pointwise_product(const CellTensor& v, const CellTensor& w) {
  const Tree& tree = *v.tensor.tree;
  CellTensor result{HTensor(tree)};
  tree.each_node([&](int node) {
    if (tree[node].is_leaf()) {
      result.set_leaf(node, leaf_products(v.leaf(node), w.leaf(node)));
    } else {
      result.tensor[node] = transfer_products(v.tensor[node], w.tensor[node]);
    }
  });
  return result;
}

std::int64_t balance(CellTensor& v) {
  const auto divide = [&](Task task, const Message& first, const Message& second) {
    Matrix& values = v.tensor[task.node].values;
    Matrix factor = triangular_factor(first.empty() ? values : transform_children(values, first[0], second[0]));
    const std::int64_t exponent = Scaled(largest_magnitude(factor)).exponent();
    const double unit = Scaled(1, -exponent).value();
    scale(factor.view(), unit);
    scale(values.view(), unit);
    const double below = first.empty() ? 0 : first[1](0, 0) + second[1](0, 0);
    return message_of(std::move(factor), Matrix::scalar(below + static_cast<double>(exponent)));
  };
  return static_cast<std::int64_t>(v.tensor.tree->up(divide)[0][0]);
}

}  // namespace htwave
