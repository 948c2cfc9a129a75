#include "space/cell_tensor.hpp"

#include <algorithm>
#include <cmath>

#include "htwave/core/scaled.hpp"
#include "linalg/factorisations.hpp"
#include "space/finer_grid.hpp"
#include "space/projection.hpp"
#include "tensor/block_tensor.hpp"
#include "tensor/energy.hpp"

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

/// The exponent of a function that vanishes. It is below all others, and sums of two stay whole numbers.
constexpr double vanished = -0x1p50;

double exponent_of(double x) { return static_cast<double>(Scaled(x).exponent()); }

/// Multiplies the rows by 2 to these powers, and divides the columns so that their largest entries are near 1.
/// Returns the exponents of the divisors, which are one and the same at the root.
Vector level_columns(Matrix& values, const Vector& row_exponents, bool is_root) {
  Vector exponents(values.columns(), vanished);
  for (Size row = 0; row < values.rows(); ++row) {
    for (Size q = 0; q < values.columns(); ++q) {
      if (row_exponents[row] < vanished / 2) values(row, q) = 0;
      if (values(row, q) != 0) exponents[q] = std::max(exponents[q], row_exponents[row] + exponent_of(values(row, q)));
    }
  }
  if (is_root) std::ranges::fill(exponents, std::ranges::max(exponents));
  for (Size row = 0; row < values.rows(); ++row) {
    for (Size q = 0; q < values.columns(); ++q)
      values(row, q) = Scaled(values(row, q), static_cast<std::int64_t>(row_exponents[row] - exponents[q])).value();
  }
  return exponents;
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
    for (CellTensor& part : both) part.set_leaf(node, on_finer_grid(part.leaf(node), grid, terms));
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
    const bool is_root = task.node == 0;
    Vector exponents = level_columns(
        values, first.empty() ? Vector(values.rows()) : pairwise_sums(first[1].row(0), second[1].row(0)), is_root);
    Matrix factor = triangular_factor(first.empty() ? values : transform_children(values, first[0], second[0]));
    Vector units = column_norms(factor);
    if (is_root) std::ranges::fill(units, std::ranges::max(units));
    for (Size q = 0; q < values.columns(); ++q) {
      exponents[q] += exponent_of(units[q]);
      units[q] = std::exp2(-exponent_of(units[q]));
    }
    scale_columns(factor.view(), units);
    scale_columns(values.view(), units);
    return message_of(std::move(factor), row_matrix(exponents));
  };
  const double exponent = v.tensor.tree->up(divide)[0][0];
  return exponent < vanished / 2 ? 0 : static_cast<std::int64_t>(exponent);
}

}  // namespace htwave
