#include "algebra/formula.hpp"

#include <algorithm>
#include <cmath>

#include "core/fail.hpp"
#include "formula/math_functions.hpp"
#include "text/spelling.hpp"
#include "text/text.hpp"

namespace htwave {
namespace {

using Kind = Syntax::Kind;

double within_double(Scaled value, std::string_view text, std::string_view option) {
  if (!value.fits_double()) refuse("{}: {} is outside the range of a double, which it needs here", option, quote(text));
  return value.value();
}

Expression compared(const Expression& a, std::string_view relation, const Expression& b) {
  if (relation == "==" || relation == "!=")
    return indicator(Expression::of(Operation::equal, {a, b}), relation == "==");
  const Operation operation = relation.ends_with('=') ? Operation::less_equal : Operation::less;
  return relation.starts_with('<') ? Expression::of(operation, {a, b}) : Expression::of(operation, {b, a});
}

/// One more operand of a node that has two or more.
Expression joined(Kind kind, const Expression& a, std::string_view joint, const Expression& b) {
  switch (kind) {
    case Kind::sum:
      return joint == "-" ? a - b : a + b;
    case Kind::product:
      return joint == "/" ? a / b : a * b;
    case Kind::comparison:
      return compared(a, joint, b);
    case Kind::conjunction:
      return choice(a, indicator(b), 0);
    case Kind::disjunction:
      return choice(a, 1, indicator(b));
    default:
      return Expression::of(Operation::power, {a, b});
  }
}

struct Translator {
  const Scope& scope;
  bool whole_point = false;
  int index = 0;  ///< the value of i while prod() or sum() is written out; otherwise 0
  std::span<const int> coordinates{};

  [[nodiscard]] Expression variable_of(int coordinate) const {
    if (coordinates.empty()) return Expression::variable(coordinate);
    return Expression::variable(static_cast<int>(std::ranges::find(coordinates, coordinate) - coordinates.begin()));
  }

  [[nodiscard]] Expression checked(const Syntax& node) const {
    if (!node.value && node.text.size() > max_formula_length) {
      refuse(
          "{}: {} is longer than the limit of {} characters for one factor or function; write it as a sum of shorter "
          "terms",
          scope.option, quote(node.text), max_formula_length);
    }
    return (*this)(node);
  }

  Expression operator()(const Syntax& node) const {
    if (node.value) return within_double(*node.value, node.text, scope.option);
    return within_size_limit(translated(node), scope.option);
  }

  [[nodiscard]] Expression translated(const Syntax& node) const {
    if (node.kind == Kind::prod_over_i || node.kind == Kind::sum_over_i) return written_out(node);
    std::vector<Expression> operands;
    operands.reserve(node.operands.size());
    for (const Syntax& operand : node.operands) operands.push_back((*this)(operand));
    switch (node.kind) {
      case Kind::x:
        return index == 0 ? Expression::variable(x_variable) : variable_of(index - 1);
      case Kind::i:
        return index == 0 ? Expression::variable(i_variable) : index;
      case Kind::side:
        return Expression::variable(side_variable);
      case Kind::coordinate:
        return whole_point ? variable_of(node.coordinate) : Expression::variable(x_variable);
      default:
        return combined(node, operands);
    }
  }

  [[nodiscard]] Expression written_out(const Syntax& node) const {
    const auto at = [&](const Syntax& operand, int i) { return Translator{scope, true, i, coordinates}(operand); };
    const bool multiplies = node.kind == Kind::prod_over_i;
    Expression result = multiplies ? 1 : 0;
    for (int i = 1; i <= scope.dim; ++i) {
      Expression term = at(node.operands[0], i);
      for (int j = 1; j <= scope.dim && node.operands.size() == 2; ++j) {
        if (j != i) term = term * at(node.operands[1], j);
      }
      result = multiplies ? result * term : result + term;
    }
    return result;
  }
};

}  // namespace

Expression expression_of(const Syntax& node, const Scope& scope) { return Translator{scope}.checked(node); }

Expression point_expression_of(const Syntax& node, const Scope& scope, std::span<const int> coordinates) {
  return Translator{scope, true, 0, coordinates}.checked(node);
}

Expression combined(const Syntax& node, std::span<const Expression> operands) {
  if (node.kind == Kind::negation) return -operands[0];
  if (node.kind == Kind::denial) return indicator(operands[0], false);
  if (node.kind == Kind::choice) return choice(operands[0], operands[1], operands[2]);
  if (node.table) return Expression::tabulated(node.table, operands);
  if (node.kind == Kind::call) return find_math_function(node.function)->apply({operands.begin(), operands.end()});
  Expression result = operands[0];
  for (std::size_t k = 1; k < operands.size(); ++k)
    result = joined(node.kind, result, node.operands[k].joint, operands[k]);
  return result;
}

Expression within_size_limit(Expression expression, std::string_view option) {
  if (expression.size() > max_formula_size) {
    refuse(
        "{}: one function is too long: written out, it has more than {} operations and operands; write it as a sum of "
        "shorter terms",
        option, max_formula_size);
  }
  return expression;
}

Field field_of(const Expression& expression) {
  return {FieldFormula{Formula(expression)}, !expression.uses(i_variable)};
}

Formula parse_formula(std::string_view text, const Scope& scope) {
  const std::string plain = plain_formula(text);
  return Formula(expression_of(parse_syntax(plain, scope), scope));
}

Field parse_field(std::string_view text, Scope scope, double neutral) {
  scope.x = scope.i = true;
  const Expression expression = parse_formula(text, scope).expression();
  return expression == neutral ? Field{} : field_of(expression);
}

Scaled constant_value(const Syntax& node, const Scope& scope) {
  if (node.value) return *node.value;
  const double value = expression_of(node, scope).value();
  if (!std::isfinite(value))
    refuse("{}: {} is {}, but must be finite", scope.option, quote(node.text), std::isnan(value) ? "NaN" : "infinite");
  return value;
}

Scaled parse_constant(std::string_view text, const Scope& scope) {
  const std::string plain = plain_formula(text);
  return constant_value(parse_syntax(plain, scope), scope);
}

double parse_real(std::string_view text, const Scope& scope) {
  return within_double(parse_constant(text, scope), text, scope.option);
}

double parse_number_or_formula(std::string_view text, const Scope& scope) {
  const std::optional<double> number = to_number(trimmed(plain_punctuation(std::string(text))));
  return number ? *number : parse_real(text, scope);
}

}  // namespace htwave
