#pragma once

#include "space/cellwise.hpp"
#include "tensor/htensor.hpp"

namespace htwave {

/// A function on the box: a tensor whose mode frames are the coefficients of Cellwise functions.
struct CellTensor {
  CellTensor() = default;
  explicit CellTensor(HTensor transfers) : tensor(std::move(transfers)), grids(tensor.nodes.size()) {}

  void set_leaf(int node, Cellwise functions) {
    Support rows = consecutive(functions.coefficients.rows());
    tensor[node] = {.values = std::move(functions.coefficients), .support = std::move(rows)};
    grids[node] = std::move(functions.grid);
  }
  [[nodiscard]] Size terms(int node) const { return tensor[node].values.rows() / grids[node].cells(); }
  [[nodiscard]] Cellwise leaf(int node) const { return {grids[node], terms(node), tensor[node].values}; }

  HTensor tensor;
  std::vector<Grid> grids;  ///< by leaf, on its owner
};

/// The constant function on grids that are given by leaf, on its owner. Collective, like the next.
[[nodiscard]] CellTensor constant_function(const Tree& tree, const std::function<Grid(int node)>& grid, double value);
/// The same function on grids that refine its own.
[[nodiscard]] CellTensor on_grids(CellTensor v, const std::vector<Grid>& grids);
/// v + factor w, exactly. The ranks add.
[[nodiscard]] CellTensor sum_of(const CellTensor& v, const CellTensor& w, double factor = 1);
/// The product of the values, exactly. The ranks multiply, and the degrees add.
[[nodiscard]] CellTensor pointwise_product(const CellTensor& v, const CellTensor& w);
/// Moves powers of two from each function of a node to its parent, until all have a norm in [1/2, 1) or vanish. So no
/// product of many norms leaves the range of a double. Returns the exponent by which the whole has been divided.
[[nodiscard]] std::int64_t balance(CellTensor& v);

}  // namespace htwave
