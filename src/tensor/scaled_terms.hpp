// Terms exp(-rate_l (s_1 + ... + s_d)) x: one tensor under a family of separable diagonal scalings.
#pragma once

#include <functional>
#include <map>
#include <optional>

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

/// A subtree is steady if each of its leaves has one s_i for all indices, as random parameters do, and it is neither a
/// leaf nor the whole tree. The terms then differ within it by a factor only, so its work is done once for all of them.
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

  [[nodiscard]] bool has_steady() const { return has_steady_; }
  /// Whether the node belongs to a steady subtree, and whether it is the top of a largest one.
  [[nodiscard]] bool is_steady(int node) const { return steady_sums_[node].has_value(); }
  [[nodiscard]] bool is_steady_top(int node) const { return is_steady(node) && !is_steady((*x_->tree)[node].parent); }
  /// The sum of the s_i below a steady node.
  [[nodiscard]] double steady_sum(int node) const { return steady_sums_[node].value_or(0); }

  /// The squared l2 norm of each term. A visitor triples the cost. It is called on the owners for each term and node,
  /// but not below the top of a steady subtree.
  /// Collective. Cost for each term: O(d r^4 + r^2 sum_i n_i).
  [[nodiscard]] Vector squared_norms(const Vector& rates, const Visitor& visit = {}) const;

  /// Visits the steady nodes once, without any scaling, given an outer factor at each top. Collective.
  void visit_steady(const std::function<Matrix(int top)>& outer_factor, const Visitor& visit) const;

  /// For a family, the Gram matrix of its members in each term, row by row. Collective.
  [[nodiscard]] std::vector<Vector> grams(const Vector& rates) const { return batch(rates, 0, {}); }

 private:
  /// The messages that a node got in an upward sweep, by node and item. A message is a Gram matrix, or in orthogonal
  /// arithmetic a factor of it.
  using Children = std::map<std::pair<int, int>, std::array<Matrix, 2>>;

  void find_steady_subtrees();
  [[nodiscard]] Matrix condensed(const Matrix& basis, const Team& team) const;
  [[nodiscard]] Matrix from_below(Task task, double rate, Message first, Message second, Children* children) const;
  [[nodiscard]] std::array<Message, 2> from_above(Task task, const Matrix& above, Children& children) const;
  [[nodiscard]] Matrix factor_of(const Matrix& message) const;
  /// The messages of the tops, on their owners.
  [[nodiscard]] std::map<int, Matrix> steady_sweep(Children* children) const;
  [[nodiscard]] std::vector<Vector> batch(std::span<const double> rates, int first_item, const Visitor& visit) const;

  const BlockTensor* x_;
  std::vector<Vector> weights_;
  Arithmetic arithmetic_;
  std::vector<std::optional<double>> steady_sums_;
  bool has_steady_ = false;
  std::map<int, Matrix> steady_tops_;
};

}  // namespace htwave
