#pragma once

#include "function/sparse_sum.hpp"
#include "space/coefficient.hpp"
#include "tensor/tree_operator.hpp"

namespace htwave {

/// What a function's number stands for in one coordinate, with bounds on its norms and errors.
struct LeafColumn {
  Functionals value;  ///< on one grid; the flux may have no terms
  SizeByDerivatives size{};
  SizeByDerivatives error{};
  Rigour rigour = Rigour::enclosed;
};

/// A sum of products as 2^exponent times a tensor of the least ranks.
struct SparseTensor {
  HTensor transfers;                                     ///< its leaves have columns but no rows
  std::vector<Functionals> leaves;                       ///< by node, on its owner
  std::vector<std::vector<SizeByDerivatives>> partners;  ///< for each leaf and column
  std::int64_t exponent = 0;
  /// Bounds on the tensor, and on the effect of the columns' errors: sums of products of one entry for each
  /// coordinate, by the bits that they have together.
  SizeByDerivatives size{};
  SizeByDerivatives error{};
  Rigour rigour = Rigour::enclosed;
};

/// `column(node, function)` is called on a leaf's owner. Negative numbers stand for functionals with a flux.
/// Collective.
/// @pre the sum is not empty
[[nodiscard]] SparseTensor sparse_tensor(const Tree& tree, const SparseSum& sum,
                                         const std::function<LeafColumn(int node, int function)>& column);

/// A fit times the root of its coordinate's density, with its size and error in a `norm` that grows with the magnitude.
[[nodiscard]] LeafColumn measured_column(const Coefficient& f, const Distribution& distribution,
                                         const std::function<double(const Cellwise&)>& norm);

}  // namespace htwave
