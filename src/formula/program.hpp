#pragma once

#include <array>
#include <span>
#include <vector>

#include "formula/expression.hpp"

namespace htwave {

/// One operation of a program. Its operands are the results of earlier instructions.
struct Instruction {
  Operation operation = Operation::constant;
  std::array<int, 3> operands{};
  double value = 0;  ///< as in Expression
  double radius = 0;
  const Spline* table = nullptr;  ///< owned by the expression
};

/// The instructions that compute an expression, each common part once. The last one gives the result.
[[nodiscard]] std::vector<Instruction> compile(const Expression& expression);

/// An expression as a function of doubles. One thread at a time may call it.
class Formula {
 public:
  explicit Formula(Expression expression) : expression_(std::move(expression)) {}

  [[nodiscard]] const Expression& expression() const { return expression_; }
  double operator()(double first = 0, double second = 0, double third = 0) const;
  double operator()(std::span<const double> point) const {
    return (*this)(point[0], point.size() > 1 ? point[1] : 0, point.size() > 2 ? point[2] : 0);
  }

 private:
  Expression expression_;
  mutable std::vector<Instruction> program_;  // compiled on the first call
  mutable std::vector<double> results_;
};

}  // namespace htwave
