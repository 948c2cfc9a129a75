#include "problem/formula.hpp"

#include <muParser.h>

#include <array>
#include <cmath>

#include "core/fail.hpp"
#include "problem/arithmetic.hpp"
#include "problem/text.hpp"

namespace htwave {
namespace {

using Kind = Syntax::Kind;

double within_double(Scaled value, std::string_view text, std::string_view option) {
  if (!value.fits_double()) refuse("{}: {} is outside the range of a double, which it needs here", option, quote(text));
  return value.value();
}

struct CodeWriter {
  const Scope& scope;
  bool whole_point = false;
  int index = 0;  ///< the value of i while prod() or sum() is written out; otherwise 0

  [[nodiscard]] Code checked(const Syntax& node) const {
    if (!node.value && node.text.size() > max_formula_length) {
      refuse("{}: {} is longer than the limit of {} characters for one factor or function", scope.option,
             quote(node.text), max_formula_length);
    }
    return write(node);
  }

  [[nodiscard]] Code write(const Syntax& node) const {
    if (node.value) return number_code(within_double(*node.value, node.text, scope.option));
    switch (node.kind) {
      case Kind::x:
        return variable(index == 0 ? 1 : index);
      case Kind::i:
        return index == 0 ? variable(2) : number_code(index);
      case Kind::side:
        return variable(3);
      case Kind::coordinate:
        return variable(whole_point ? node.coordinate + 1 : 1);
      case Kind::parentheses:
        return write(node.operands[0]);
      case Kind::negation:
        return fmt::format("(-{})", write(node.operands[0]));
      case Kind::prod_over_i:
      case Kind::sum_over_i:
        return written_out(node);
      default:
        break;
    }
    Code code = Code(node.function) + "(";
    for (const Syntax& operand : node.operands) code.append(operand.joint).append(write(operand));
    return code + ")";
  }

  [[nodiscard]] Code written_out(const Syntax& node) const {
    const auto at = [&](const Syntax& operand, int i) { return CodeWriter{scope, true, i}.write(operand); };
    Code code = "(";
    for (int i = 1; i <= scope.dim; ++i) {
      if (i > 1) code += node.kind == Kind::prod_over_i ? '*' : '+';
      code += at(node.operands[0], i);
      for (int j = 1; j <= scope.dim && node.operands.size() == 2; ++j) {
        if (j != i) code.append("*").append(at(node.operands[1], j));
      }
    }
    return code + ")";
  }

  static Code variable(int number) { return fmt::format("_{}", number); }
};

}  // namespace

Code formula_code(const Syntax& node, const Scope& scope) { return CodeWriter{scope}.checked(node); }
Code point_code(const Syntax& node, const Scope& scope) { return CodeWriter{scope, true}.checked(node); }
Code number_code(double value) { return std::signbit(value) ? fmt::format("({})", value) : fmt::format("{}", value); }

struct Formula::Compiled {
  mu::Parser parser;
  std::array<double, 3> variables{};
};

Formula::Formula(const Code& code, std::string_view option)
    : compiled_(std::make_shared<Compiled>()), uniform_(code.find("_2") == Code::npos) {
  if (std::ssize(code) >= mu::MaxLenExpression) {
    refuse("{}: one function is too long: written out, it has {} characters, and the limit is {}", option, code.size(),
           mu::MaxLenExpression - 1);
  }
  try {
    mu::Parser& parser = compiled_->parser;
    // The optimiser would turn (x-a)/b into x/b - a/b, which can have the wrong sign next to x = a.
    parser.EnableOptimizer(false);
    parser.ClearFun();
    for (const MathFunction& function : math_functions()) {
      const std::string name(function.name);
      if (code.find(name) == Code::npos) continue;
      if (function.unary != nullptr) parser.DefineFun(name, function.unary);
      if (function.binary != nullptr) parser.DefineFun(name, function.binary);
    }
    for (int k = 0; k < 3; ++k) parser.DefineVar(CodeWriter::variable(k + 1), &compiled_->variables.at(k));
    parser.SetExpr(code);
    parser.Eval();  // compiles
  } catch (const mu::ParserError& error) {
    refuse("{}: the expression cannot be evaluated: {}", option, quote(error.GetMsg()));
  }
}

double Formula::operator()(double first, double second, double third) const {
  compiled_->variables = {first, second, third};
  return compiled_->parser.Eval();
}

Field Formula::field() const {
  if (uniform_) return [formula = *this](double x) { return formula(x); };
  return [formula = *this](double x, int i) { return formula(x, i + 1); };
}

Formula parse_formula(std::string_view text, const Scope& scope) {
  const std::string plain = plain_punctuation(std::string(text));
  return {formula_code(parse_syntax(plain, scope), scope), scope.option};
}

Field parse_field(std::string_view text, int dim, std::string_view option, double neutral) {
  const Scope scope{.dim = dim, .option = option, .x = true, .i = true};
  const std::string plain = plain_punctuation(std::string(text));
  const Code code = formula_code(parse_syntax(plain, scope), scope);
  return code == number_code(neutral) ? Field{} : Formula(code, option).field();
}

Scaled constant_value(const Syntax& node, const Scope& scope) {
  if (node.value) return *node.value;
  const double value = Formula(formula_code(node, scope), scope.option)();
  if (!std::isfinite(value))
    refuse("{}: {} is {}, but must be finite", scope.option, quote(node.text), std::isnan(value) ? "NaN" : "infinite");
  return value;
}

Scaled parse_constant(std::string_view text, int dim, std::string_view option) {
  const Scope scope{.dim = dim, .option = option};
  const std::string plain = plain_punctuation(std::string(text));
  return constant_value(parse_syntax(plain, scope), scope);
}

double parse_real(std::string_view text, int dim, std::string_view option) {
  return within_double(parse_constant(text, dim, option), text, option);
}

}  // namespace htwave
