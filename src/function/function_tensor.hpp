// Fitted functions on the box, as tensors of Legendre coefficients on which l2 is L2. All functions are collective.
#pragma once

#include <algorithm>
#include <optional>

#include "core/rigour.hpp"
#include "function/data_space.hpp"
#include "htwave/core/scaled.hpp"
#include "space/cell_tensor.hpp"

namespace htwave {

/// How far a function is from the one meant: the largest integral of their difference against a test function of
/// norm 1.
struct DataError {
  Scaled size{};
  Rigour rigour = Rigour::enclosed;

  DataError& operator+=(const DataError& other) { return *this = {size + other.size, std::max(rigour, other.rigour)}; }
};

/// 2^exponent times a function on any grids.
struct FunctionTensor : CellTensor {
  explicit FunctionTensor(const Tree& tree) : CellTensor(HTensor(tree)), features(tree.size()) {}

  std::int64_t exponent = 0;
  DataError error{};  ///< of the whole function, not in units of 2^exponent
  /// By leaf, on its owner: the increasing places of jumps, kinks and poles.
  std::vector<std::vector<Position>> features;
};

/// The places where a fit's cells are at their narrowest, if that shows a jump, a kink or a pole. Those beside one of
/// the `known` places are left out, and these are added.
[[nodiscard]] std::vector<Position> features_of(const Grid& grid, std::vector<Position> known = {});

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
