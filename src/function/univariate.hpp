#pragma once

#include <functional>

#include "formula/expression.hpp"
#include "htwave/problem/problem.hpp"
#include "space/cellwise.hpp"

namespace htwave {

/// A function of one coordinate: a formula, which can be enclosed, or a black box, which can only be sampled.
class Univariate {
 public:
  /// The expression is in its first variable.
  Univariate(Expression formula = 1) : formula_(std::move(formula)) {}
  /// A callable that holds a formula is recognised as one.
  explicit Univariate(const std::function<double(double)>& callable);
  /// A field in a coordinate, from 0; 1 if the field is unset. The field must outlive the function.
  Univariate(const Field& field, int coordinate);

  /// Null for a black box.
  [[nodiscard]] const Expression* formula() const { return black_box_ ? nullptr : &formula_; }
  /// Null unless the black box is a FittedFunction.
  [[nodiscard]] const Cellwise* fitted() const;
  [[nodiscard]] std::function<double(double)> callable() const;
  /// `outer`, an expression in its first variable, of this function.
  [[nodiscard]] Univariate composed(const Expression& outer) const;
  friend Univariate operator*(const Univariate& a, const Univariate& b);
  friend Univariate operator+(const Univariate& a, const Univariate& b);

 private:
  Expression formula_;
  std::function<double(double)> black_box_;
};

}  // namespace htwave
