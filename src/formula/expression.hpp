#pragma once

#include <compare>
#include <cstddef>
#include <cstdint>
#include <initializer_list>
#include <memory>
#include <span>

#include "formula/operation.hpp"

namespace htwave {

class Spline;

inline constexpr int variable_count = 3;

/// A formula in up to three variables, as an immutable tree that copies share. Operations on constants are carried
/// out at once, in double precision. Expressions are ordered by their structure, so equal ones are the same function.
class Expression {
 public:
  Expression(double value = 0);  // implicit: every number is an expression
  /// An unknown constant within `radius` of `value`.
  static Expression uncertain(double value, double radius);
  static Expression variable(int number);
  static Expression of(Operation operation, std::initializer_list<Expression> operands);
  /// With an operand for each of the table's arguments.
  static Expression tabulated(std::shared_ptr<const Spline> table, std::span<const Expression> operands);

  [[nodiscard]] Operation operation() const;
  [[nodiscard]] std::span<const Expression> operands() const;
  /// Of a constant; for a variable, its number.
  [[nodiscard]] double value() const;
  [[nodiscard]] double radius() const;
  /// Null unless the operation is a table.
  [[nodiscard]] const Spline* table() const;
  /// Whether one occurs anywhere in it.
  [[nodiscard]] bool has_table() const;
  /// Whether it is a constant without uncertainty.
  [[nodiscard]] bool is_number() const { return operation() == Operation::constant && radius() == 0; }
  /// Whether its values are 0 and 1 by construction.
  [[nodiscard]] bool is_condition() const;
  [[nodiscard]] bool uses(int variable) const;
  /// The length of the longest path to a leaf.
  [[nodiscard]] int depth() const;
  /// The number of nodes if none were shared, or a very large one.
  [[nodiscard]] std::size_t size() const;

  /// The same operation on other operands.
  [[nodiscard]] Expression with_operands(std::span<const Expression> others) const {
    return simplified(operation(), others);
  }
  /// With another expression in the place of a variable.
  [[nodiscard]] Expression with(int variable, const Expression& replacement) const;

  friend std::strong_ordering operator<=>(const Expression& a, const Expression& b);
  friend bool operator==(const Expression& a, const Expression& b) { return std::is_eq(a <=> b); }

 private:
  struct Node;
  explicit Expression(Node node);
  static Expression simplified(Operation operation, std::span<const Expression> operands);

  std::shared_ptr<const Node> node_;
};

inline Expression operator-(const Expression& a) { return Expression::of(Operation::negate, {a}); }
inline Expression operator+(const Expression& a, const Expression& b) { return Expression::of(Operation::add, {a, b}); }
inline Expression operator-(const Expression& a, const Expression& b) {
  return Expression::of(Operation::subtract, {a, b});
}
inline Expression operator*(const Expression& a, const Expression& b) {
  return Expression::of(Operation::multiply, {a, b});
}
inline Expression operator/(const Expression& a, const Expression& b) {
  return Expression::of(Operation::divide, {a, b});
}

/// Whether a comparison, or a table that is constant on cells, occurs anywhere in it.
[[nodiscard]] bool has_condition(const Expression& formula);
/// 1 where `value` is not zero, and 0 where it is; or the other way round, if `wanted` is false.
[[nodiscard]] Expression indicator(const Expression& value, bool wanted = true);
/// `chosen` where `condition` is not zero, else `otherwise`. The one that is not taken may be undefined.
[[nodiscard]] Expression choice(const Expression& condition, const Expression& chosen, const Expression& otherwise);

}  // namespace htwave
