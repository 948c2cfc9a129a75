// Terms exp(-rate_l (s_1 + ... + s_d)) x: one tensor under a family of separable diagonal scalings.
#pragma once

#include <functional>

#include "tensor/energy.hpp"

namespace htwave {

/// Gram matrices are faster, but lose all digits where x is below 1e-8 of its own summands.
enum class Arithmetic { gram, orthogonal };

/// For results that need only this accuracy, relative to the summands.
[[nodiscard]] inline Arithmetic arithmetic_for(double accuracy) {
  return accuracy > 1e-5 ? Arithmetic::gram : Arithmetic::orthogonal;
}

/// exp(-x), or zero where that is below the rounding unit; subnormal numbers would be slow.
[[nodiscard]] double decay(double x);

class ScaledTerms {
 public:
  /// Given a term and a node, may ask for a matrix f such that the term's matricisation at that node is, up to an
  /// isometry, the node's scaled basis times f'.
  using Visitor = std::function<void(Task task, const std::function<Matrix()>& outer_factor)>;

  /// Collective. x must outlive this object.
  ScaledTerms(const BlockTensor& x, const EnergyWeights& weights, Arithmetic arithmetic);

  [[nodiscard]] const BlockTensor& tensor() const { return *x_; }
  /// s_i on the support of a leaf.
  [[nodiscard]] const Vector& weights(int node) const { return weights_[node]; }
  /// The scaled mode frame, without the trailing rows that vanish.
  [[nodiscard]] Matrix frame(int node, double rate) const;

  /// The squared l2 norm of each term. A visitor, called on the owners for each term and node, triples the cost.
  /// Collective. Cost for each term: O(d r^4 + r^2 sum_i n_i).
  [[nodiscard]] Vector squared_norms(const Vector& rates, const Visitor& visit = {}) const;

  /// For a family, the Gram matrix of its members in each term, row by row. Collective.
  [[nodiscard]] std::vector<Vector> grams(const Vector& rates) const { return batch(rates, 0, {}); }

 private:
  [[nodiscard]] std::vector<Vector> batch(std::span<const double> rates, int first_item, const Visitor& visit) const;

  const BlockTensor* x_;
  std::vector<Vector> weights_;
  Arithmetic arithmetic_;
};

}  // namespace htwave
