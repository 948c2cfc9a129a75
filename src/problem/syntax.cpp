#include "problem/syntax.hpp"

#include <algorithm>
#include <cmath>
#include <initializer_list>
#include <numbers>
#include <string>

#include "core/fail.hpp"
#include "problem/arithmetic.hpp"
#include "problem/text.hpp"

namespace htwave {
namespace {

using Kind = Syntax::Kind;
using Symbols = std::initializer_list<std::string_view>;

std::optional<Scaled> fold_call(const Syntax& call) {
  const Scaled first = call.operands.front().value.value_or(0);
  const Scaled last = call.operands.back().value.value_or(0);
  if (call.function == "sqrt" && !first.fits_double()) return scaled_power(first, 0.5);
  if (!first.fits_double() || !last.fits_double()) return std::nullopt;
  if (call.function == "exp") return scaled_exp(first.value());
  const MathFunction& function = *find_math_function(call.function);
  return function.unary != nullptr ? function.unary(first.value()) : function.binary(first.value(), last.value());
}

/// The value of a node whose operands are all constants. Logic is left to muParser.
std::optional<Scaled> fold(const Syntax& node) {
  if (node.kind == Kind::call) return fold_call(node);
  if (node.kind == Kind::logic || node.kind == Kind::prod_over_i || node.kind == Kind::sum_over_i) return std::nullopt;
  Scaled result;
  for (const Syntax& operand : node.operands) {
    const Scaled value = operand.value.value_or(0);
    if (operand.joint.empty()) {
      result = node.kind == Kind::negation ? -value : value;
    } else if (node.kind == Kind::sum) {
      result = cancelling_sum(result, operand.joint == "-" ? -value : value);
    } else if (node.kind == Kind::product) {
      result = operand.joint == "/" ? result / value : result * value;
    } else if (value.fits_double()) {
      result = scaled_power(result, value.value());
    } else {
      return std::nullopt;
    }
  }
  return result;
}

/// Recursive descent, with a member for each level of precedence, from the loosest to the tightest.
class Parser {
 public:
  Parser(std::string_view text, const Scope& scope) : text_(text), scope_(scope) {}

  Syntax whole() {
    skip_blanks();
    Syntax result = choice();
    if (position_ < text_.size()) unexpected("an operator");
    return result;
  }

 private:
  Syntax choice() {
    const std::size_t start = position_;
    Syntax condition = chain(Kind::logic, {"||"}, &Parser::conjunction);
    if (!accept({"?"})) return condition;
    Syntax node = parent(Kind::logic, std::move(condition));
    append(node, "?", &Parser::choice);
    expect(":");
    append(node, ":", &Parser::choice);
    return completed(std::move(node), start);
  }

  Syntax conjunction() { return chain(Kind::logic, {"&&"}, &Parser::comparison); }

  Syntax comparison() {
    const std::size_t start = position_;
    Syntax node = chain(Kind::logic, {"<=", ">=", "==", "!=", "<", ">"}, &Parser::sum);
    if (node.kind == Kind::logic && node.operands.size() > 2) {
      refuse("{}: {} chains comparisons; write a < b && b < c", scope_.option, quote(since(start)));
    }
    return node;
  }

  Syntax sum() { return chain(Kind::sum, {"+", "-"}, &Parser::product); }
  Syntax product() { return chain(Kind::product, {"*", "/"}, &Parser::signed_power); }

  Syntax signed_power() {
    const std::size_t start = position_;
    if (const auto sign = accept({"+", "-"})) {
      Syntax operand = nested(&Parser::signed_power);
      return *sign == "+" ? std::move(operand) : completed(parent(Kind::negation, std::move(operand)), start);
    }
    Syntax base = primary();
    if (!accept({"^", "**"})) return base;
    Syntax node = parent(Kind::power, std::move(base));
    append(node, "^", &Parser::signed_power);
    return completed(std::move(node), start);
  }

  Syntax primary() {
    const std::size_t start = position_;
    if (accept({"("})) {
      Syntax node = parent(Kind::parentheses, nested(&Parser::choice));
      expect(")");
      return completed(std::move(node), start);
    }
    if (is_digit(peek()) || (peek() == '.' && is_digit(peek(1)))) return completed({.value = number()}, start);
    while (is_letter(peek()) || is_digit(peek()) || peek() == '_') ++position_;
    if (position_ == start) unexpected("a number, a name or '('");
    const std::string name = lower_case(since(start));
    skip_blanks();
    return completed(accept({"("}) ? call(name) : named(name), start);
  }

  Scaled number() {
    const std::size_t start = position_;
    while (is_digit(peek()) || peek() == '.') ++position_;
    const std::string_view significand = since(start);
    std::string_view exponent = "0";
    const std::size_t sign = peek(1) == '+' || peek(1) == '-' ? 1 : 0;
    if (std::string_view("eEdD").find(peek()) != std::string_view::npos && is_digit(peek(1 + sign))) {
      const std::size_t exponent_start = position_ + 1;
      for (position_ += 1 + sign; is_digit(peek());) ++position_;
      exponent = since(exponent_start);
    }
    skip_blanks();
    if (const auto plain = to_number(since(start)); plain && std::isnormal(*plain)) return *plain;
    return parse_number(significand, scope_.option) * scaled_power(10, parse_number(exponent, scope_.option));
  }

  [[nodiscard]] Syntax named(const std::string& name) const {
    if (name == "pi" || name == "_pi") return {.value = std::numbers::pi};
    if (name == "e" || name == "_e") return {.value = std::numbers::e};
    if (name == "d") return {.value = scope_.dim};
    if (name == "x" && (scope_.x || over_i_)) return {.kind = Kind::x};
    if (name == "i" && (scope_.i || over_i_)) return {.kind = Kind::i};
    if (name == "side" && scope_.side) return {.kind = Kind::side};
    if (!scope_.whole_point) {
      refuse("{}: unknown name {}; the names here are {}{}{}d, pi and e", scope_.option, quote(name),
             scope_.x ? "x, " : "", scope_.i ? "i, " : "", scope_.side ? "side, " : "");
    }
    if (name == "x" && scope_.dim == 1) return {.kind = Kind::coordinate, .coordinate = 0};
    if (name.size() < 2 || name[0] != 'x' || !std::all_of(name.begin() + 1, name.end(), is_digit)) {
      refuse("{}: unknown name {}; the names here are x1 to x{}, d, pi and e, and x and i inside prod() and sum()",
             scope_.option, quote(name), scope_.dim);
    }
    const double number = to_number(name.substr(1)).value_or(0);
    if (number < 1 || number > scope_.dim) {
      refuse("{}: there is no coordinate {}; they are x1 to x{}", scope_.option, quote(name), scope_.dim);
    }
    return {.kind = Kind::coordinate, .coordinate = static_cast<int>(number) - 1};
  }

  Syntax call(const std::string& name) {
    if (name == "prod" || name == "sum") return over_i(name);
    const MathFunction* function = find_math_function(name);
    if (function == nullptr && name != "pow") refuse("{}: unknown function {}", scope_.option, quote(name));
    Syntax node = arguments(function != nullptr ? Kind::call : Kind::power);
    const bool unary = function != nullptr && function->unary != nullptr;
    if (node.operands.size() != (unary ? 1 : 2)) {
      refuse("{}: {}() takes {}", scope_.option, name, unary ? "one argument" : "two arguments");
    }
    if (function != nullptr) node.function = function->name;
    if (function == nullptr) node.operands[1].joint = "^";
    return node;
  }

  Syntax over_i(const std::string& name) {
    if (over_i_ || !scope_.whole_point) {
      refuse("{}: {}() cannot be used {}", scope_.option, name, over_i_ ? "inside prod() or sum()" : "in this option");
    }
    over_i_ = true;
    Syntax node = arguments(name == "prod" ? Kind::prod_over_i : Kind::sum_over_i);
    over_i_ = false;
    if (node.operands.size() > (name == "prod" ? 1 : 2)) {
      refuse("{}: too many arguments; the forms are prod(E), sum(E) and sum(E, F)", scope_.option);
    }
    node.coordinate = Syntax::many_coordinates;
    return node;
  }

  Syntax arguments(Kind kind) {
    Syntax node = parent(kind, nested(&Parser::choice));
    while (accept({","})) append(node, ",", &Parser::choice);
    expect(")");
    return node;
  }

  using Level = Syntax (Parser::*)();

  Syntax chain(Kind kind, Symbols joints, Level level) {
    const std::size_t start = position_;
    Syntax first = (this->*level)();
    std::optional<std::string_view> joint = accept(joints);
    if (!joint) return first;
    Syntax node = parent(kind, std::move(first));
    for (; joint; joint = accept(joints)) node.operands.emplace_back((this->*level)()).joint = *joint;
    return completed(std::move(node), start);
  }

  Syntax nested(Level level) {
    if (++depth_ > max_nesting) refuse("{}: the expression is nested more than {} deep", scope_.option, max_nesting);
    Syntax node = (this->*level)();
    --depth_;
    return node;
  }

  void append(Syntax& node, std::string_view joint, Level level) {
    node.operands.emplace_back(nested(level)).joint = joint;
  }

  static Syntax parent(Kind kind, Syntax first) {
    Syntax node{.kind = kind};
    node.operands.push_back(std::move(first));
    return node;
  }

  /// Fills in the text, and all that follows from the operands.
  [[nodiscard]] Syntax completed(Syntax node, std::size_t start) const {
    node.text = since(start);
    bool constant = !node.operands.empty();
    for (const Syntax& operand : node.operands) {
      constant = constant && operand.value;
      node.beyond_double = node.beyond_double || operand.beyond_double;
      if (operand.coordinate == Syntax::no_coordinate || operand.coordinate == node.coordinate) continue;
      node.coordinate = node.coordinate == Syntax::no_coordinate ? operand.coordinate : Syntax::many_coordinates;
    }
    if (constant) node.value = fold(node);
    // A constant such as 1/(d-1) may stand in a branch that is never taken.
    if (node.value && !std::isfinite(node.value->mantissa())) node.value.reset();
    if (!node.value) return node;
    if (!is_admissible(*node.value)) {
      refuse("{}: {} is outside the range from 1e-1000000 to 1e1000000", scope_.option, quote(node.text));
    }
    node.beyond_double = !node.value->fits_double();
    return node;
  }

  [[nodiscard]] char peek(std::size_t ahead = 0) const {
    return position_ + ahead < text_.size() ? text_[position_ + ahead] : '\0';
  }
  [[nodiscard]] std::string_view since(std::size_t start) const {
    return trimmed(text_.substr(start, position_ - start));
  }
  void skip_blanks() {
    while (is_blank(peek())) ++position_;
  }

  std::optional<std::string_view> accept(Symbols symbols) {
    for (const std::string_view symbol : symbols) {
      if (!text_.substr(position_).starts_with(symbol)) continue;
      position_ += symbol.size();
      skip_blanks();
      return symbol;
    }
    return std::nullopt;
  }

  void expect(std::string_view symbol) {
    if (!accept({symbol})) unexpected(quote(symbol));
  }

  [[noreturn]] void unexpected(std::string_view expected) const {
    if (position_ == text_.size()) refuse("{}: expected {} at the end of {}", scope_.option, expected, quote(text_));
    refuse("{}: expected {} at character {} of {}, but found {}{}", scope_.option, expected, position_ + 1,
           quote(text_), quote(text_.substr(position_, 12)),
           peek() == ',' && is_digit(peek(1)) ? "; numbers have a decimal point" : "");
  }

  std::string_view text_;
  Scope scope_;
  std::size_t position_ = 0;
  int depth_ = 0;
  bool over_i_ = false;
};

}  // namespace

Syntax parse_syntax(std::string_view text, const Scope& scope) {
  if (text.size() > max_expression_length) {
    refuse("{}: the expression is longer than the limit of {} characters", scope.option, max_expression_length);
  }
  if (trimmed(text).empty()) refuse("{}: an expression is missing", scope.option);
  return Parser(text, scope).whole();
}

}  // namespace htwave
