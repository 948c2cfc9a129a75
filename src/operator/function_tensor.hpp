// Functions on the unit cube as tensors of Legendre coefficients, on which l2 is L2. All functions are collective.
#pragma once

#include "operator/operator.hpp"

namespace htwave {

/// 2^exponent times a tensor whose mode frames are the coefficients of Piecewise functions.
struct FunctionTensor {
  HTensor tensor;
  std::vector<Mesh> meshes;  ///< by leaf, on its owner
  std::int64_t exponent = 0;
  /// Estimates of the distance to the function meant, in units of 2^exponent: a part in L2, and for each leaf, on
  /// its owner, a part that is in L1 in that coordinate and in L2 in the others.
  double error = 0;
  Vector spike_errors;

  explicit FunctionTensor(const Tree& tree) : tensor(tree), meshes(tree.size()), spike_errors(tree.size()) {}
  void set_leaf(int node, Piecewise functions);
  [[nodiscard]] Piecewise leaf(int node) const { return {meshes[node], tensor[node].values}; }
};

/// Adds up functions, and keeps the ranks low at a small relative error.
class FunctionSum {
 public:
  FunctionSum(const Tree& tree, double accuracy) : tree_(&tree), accuracy_(accuracy) {}
  /// @pre the term's tensor has a norm that is moderate or zero
  void add(FunctionTensor term);
  /// Nothing if there are no terms, or if they cancel to rounding level. To be called once.
  [[nodiscard]] std::optional<FunctionTensor> result();
  /// The sum of the terms' norms.
  [[nodiscard]] Scaled magnitude() const { return magnitude_; }

 private:
  void compress();

  const Tree* tree_;
  double accuracy_;
  std::vector<FunctionTensor> terms_;
  Scaled magnitude_;
};

/// Multiplies by a number and moves the tensor's norm into the exponent; returns that norm, now moderate or zero.
double normalise(FunctionTensor& f, Scaled factor = 1);

}  // namespace htwave
