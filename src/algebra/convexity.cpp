#include "algebra/convexity.hpp"

#include <algorithm>
#include <cmath>

#include "algebra/polynomial.hpp"

namespace htwave {
namespace {

/// What is known of a function. An affine one is convex and concave.
struct Shape {
  bool is_convex = false;
  bool is_concave = false;
  bool is_nonnegative = false;

  [[nodiscard]] bool is_affine() const { return is_convex && is_concave; }
  [[nodiscard]] Shape negated() const { return {is_concave, is_convex, false}; }
};

constexpr Shape convex_and_nonnegative{.is_convex = true, .is_nonnegative = true};

Shape shape_of(const Syntax& node);

Shape shape_of_sum(const Syntax& node) {
  Shape sum{true, true, true};
  for (const Syntax& operand : node.operands) {
    const Shape own = operand.joint == "-" ? shape_of(operand).negated() : shape_of(operand);
    sum = {sum.is_convex && own.is_convex, sum.is_concave && own.is_concave, sum.is_nonnegative && own.is_nonnegative};
  }
  return sum;
}

/// Only of a constant multiple.
Shape shape_of_product(const Syntax& node) {
  const Syntax* varying = nullptr;
  bool is_negated = false;
  for (const Syntax& operand : node.operands) {
    const bool divides = operand.joint == "/";
    if (operand.value ? divides && operand.value->mantissa() == 0 : divides || varying != nullptr) return {};
    if (!operand.value) varying = &operand;
    if (operand.value && operand.value->mantissa() < 0) is_negated = !is_negated;
  }
  if (varying == nullptr) return {};
  return is_negated ? shape_of(*varying).negated() : shape_of(*varying);
}

Shape shape_of_power(const Syntax& node) {
  const std::optional<Scaled>& exponent = node.operands[1].value;
  if (!exponent || !(exponent->value() >= 1)) return {};
  const Shape base = shape_of(node.operands[0]);
  const bool is_even = std::fmod(exponent->value(), 2) == 0;
  return (base.is_affine() && is_even) || (base.is_convex && base.is_nonnegative) ? convex_and_nonnegative : Shape{};
}

Shape shape_of_call(const Syntax& node) {
  const auto is_convex_operand = [](const Syntax& operand) { return shape_of(operand).is_convex; };
  if (node.function == "max" || node.function == "exp") {
    if (!std::ranges::all_of(node.operands, is_convex_operand)) return {};
    const auto is_nonnegative_number = [](const Syntax& operand) {
      return operand.value && operand.value->mantissa() >= 0;
    };
    return {true, false, node.function == "exp" || std::ranges::any_of(node.operands, is_nonnegative_number)};
  }
  const bool is_even = node.function == "abs" || node.function == "cosh";
  return is_even && shape_of(node.operands[0]).is_affine() ? convex_and_nonnegative : Shape{};
}

Shape shape_of(const Syntax& node) {
  if (node.value) return {true, true, node.value->mantissa() >= 0};
  switch (node.kind) {
    case Syntax::Kind::x:
    case Syntax::Kind::coordinate:
      return {true, true, false};
    case Syntax::Kind::parentheses:
    case Syntax::Kind::pairs:
    case Syntax::Kind::sum_over_i:
      return node.operands.size() == 1 ? shape_of(node.operands[0]) : Shape{};
    case Syntax::Kind::negation:
      return shape_of(node.operands[0]).negated();
    case Syntax::Kind::sum:
      return shape_of_sum(node);
    case Syntax::Kind::product:
      return shape_of_product(node);
    case Syntax::Kind::power:
      return shape_of_power(node);
    case Syntax::Kind::call:
      return shape_of_call(node);
    default:
      return {};
  }
}

}  // namespace

bool is_convex(const Addend& addend) {
  const Shape shape = shape_of(*addend.node);
  return addend.factor.mantissa() < 0 ? shape.is_concave : shape.is_convex;
}

}  // namespace htwave
