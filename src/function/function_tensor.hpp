// Functions on the unit cube as tensors of Legendre coefficients, on which l2 is L2. All functions are collective.
#pragma once

#include <algorithm>
#include <optional>

#include "basis/piecewise.hpp"
#include "core/rigour.hpp"
#include "function/data_space.hpp"
#include "htwave/core/scaled.hpp"
#include "tensor/htensor.hpp"

namespace htwave {

/// How far a function is from the one meant: the largest integral of their difference against a test function of
/// norm 1.
struct DataError {
  Scaled size{};
  Rigour rigour = Rigour::enclosed;

  DataError& operator+=(const DataError& other) { return *this = {size + other.size, std::max(rigour, other.rigour)}; }
};

/// 2^exponent times a tensor whose mode frames are the coefficients of Piecewise functions.
struct FunctionTensor {
  HTensor tensor;
  std::vector<Mesh> meshes;  ///< by leaf, on its owner
  std::int64_t exponent = 0;
  DataError error{};  ///< of the whole function, not in units of 2^exponent

  explicit FunctionTensor(const Tree& tree) : tensor(tree), meshes(tree.size()) {}
  void set_leaf(int node, Piecewise functions);
  [[nodiscard]] Piecewise leaf(int node) const { return {meshes[node], tensor[node].values}; }
};

/// Adds up functions, and keeps the ranks low at a small relative error.
class FunctionSum {
 public:
  FunctionSum(const DataSpace& space, double accuracy) : space_(&space), accuracy_(accuracy) {}

  /// @pre the term's tensor has a norm that is moderate or zero
  void add(FunctionTensor term);
  /// Nothing if there are no terms, or if nothing is left of them. To be called once.
  [[nodiscard]] std::optional<FunctionTensor> result();
  /// Of the result, or of zero in its place. It covers the terms' errors, the truncations and their rounding.
  [[nodiscard]] DataError error() const { return error_; }
  /// The sum of the terms' norms.
  [[nodiscard]] Scaled magnitude() const { return magnitude_; }

 private:
  void compress();
  void count_l2_error(Scaled size) { error_ += {size * space_->norms.value}; }

  const DataSpace* space_;
  double accuracy_;
  std::vector<FunctionTensor> terms_;
  Scaled magnitude_;
  DataError error_;
};

/// Multiplies by a number and moves the tensor's norm into the exponent; returns that norm, now moderate or zero.
double normalise(FunctionTensor& f, Scaled factor = 1);

}  // namespace htwave
