// From the text of an expression to its Syntax.
#include <algorithm>
#include <cmath>
#include <initializer_list>
#include <numbers>
#include <string>

#include "algebra/arithmetic.hpp"
#include "algebra/formula.hpp"
#include "algebra/syntax.hpp"
#include "algebra/table_coverage.hpp"
#include "core/fail.hpp"
#include "core/watch.hpp"
#include "formula/math_functions.hpp"
#include "formula/spline.hpp"
#include "text/spelling.hpp"
#include "text/text.hpp"

namespace htwave {
namespace {

template <class... Args>
[[noreturn]] void refuse_in_scope(fmt::format_string<Args...> message, Args&&... args) {
  throw OutOfScope(fmt::format(message, std::forward<Args>(args)...));
}

using Kind = Syntax::Kind;
using Symbols = std::initializer_list<std::string_view>;

/// What to write instead of a t that an option does not take, as the end of a message.
std::string_view time_advice(std::string_view option) {
  if (option == "--diffusion" || option == "--weight") return "; put the factor in t into --conductivity";
  if (option == "--capacity") return "; divide the equation by its factor in t";
  if (option == "--robin") return "; the data in --neumann can";
  if (option == "--box") return "; map a moving box to a fixed one, which adds a --convection";
  if (option == "--norm-weight") return "; give one weight for all times";
  return option == "--rhs-file-scale" ? "; a source that varies in time belongs in --rhs" : "";
}

constexpr std::size_t max_written_length = 4'000'000;  // of chains, rings, pairs and series, written out
constexpr int max_written_pairs_dimension = 8;         // beyond it, pairs stay symbolic if they are all alike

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
    Syntax condition = chain(Kind::disjunction, {"||", "|", "or"}, &Parser::conjunction);
    if (!accept({"?"})) return condition;
    Syntax node = parent(Kind::choice, std::move(condition));
    append(node, "?", &Parser::choice);
    expect(":");
    append(node, ":", &Parser::choice);
    return completed(std::move(node), start);
  }

  Syntax conjunction() { return chain(Kind::conjunction, {"&&", "&", "and"}, &Parser::denial); }

  Syntax denial() {
    const std::size_t start = position_;
    if (!accept({"not"})) return comparison();
    return completed(parent(Kind::denial, nested(&Parser::denial)), start);
  }

  Syntax comparison() {
    const std::size_t start = position_;
    Syntax node = chain(Kind::comparison, {"<=", ">=", "==", "!=", "<", ">"}, &Parser::sum);
    if (node.kind == Kind::comparison && node.operands.size() > 2) {
      refuse("{}: {} chains comparisons; write a < b && b < c", scope_.option, quote(since(start)));
    }
    return node;
  }

  Syntax sum() { return chain(Kind::sum, {"+", "-"}, &Parser::product); }
  Syntax product() { return chain(Kind::product, {"*", "/", ".*", "./"}, &Parser::signed_power); }

  Syntax signed_power() {
    const std::size_t start = position_;
    if (const auto sign = accept({"+", "-"})) {
      Syntax operand = nested(&Parser::signed_power);
      return *sign == "+" ? std::move(operand) : completed(parent(Kind::negation, std::move(operand)), start);
    }
    if (accept({"!"})) return completed(parent(Kind::denial, nested(&Parser::signed_power)), start);
    Syntax base = primary();
    if (!accept({"^", "**", ".^"})) return base;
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
    skip_name();
    if (position_ == start) unexpected("a number, a name or '('");
    while (peek() == '.' && is_letter(peek(1))) {
      ++position_;
      skip_name();
    }
    const std::string_view written = since(start);
    const std::string name = main_name(written);
    skip_blanks();
    if (peek() == '[' && name == "x" && scope_.component) return completed(neighbour(start), start);
    if (peek() == '[') refuse("{}: {}", scope_.option, bracket_advice(written, text_.substr(position_)));
    return completed(accept({"("}) ? call(name) : named(name), start);
  }

  /// x[...] in a field.
  Syntax neighbour(std::size_t start) {
    if (over_i_) refuse("{}: x[...] cannot be used inside prod() or sum(), where x is each coordinate", scope_.option);
    const std::string_view rest = text_.substr(position_);
    expect("[");
    const Syntax index = nested(&Parser::choice);
    expect("]");
    // Nothing would show whether a plain number counts from 0 or from 1.
    if (is_digits(index.text)) refuse("{}: {}", scope_.option, bracket_advice("x", rest));
    const double number = index.coordinate == Syntax::no_coordinate ? constant_value(index, scope_).value() : 0.5;
    if (number != std::floor(number))
      refuse("{}: the index of {} must be a whole number, as in x[i-1]", scope_.option, quote(since(start)));
    is_uniform_ = false;
    return number < 1 || number > scope_.dim ? Syntax{.value = 0} : coordinate(static_cast<int>(number) - 1);
  }

  Scaled number() {
    const std::size_t start = position_;
    while (is_digit(peek()) || peek() == '.') ++position_;
    // The last point of 0.5.*x belongs to the operator.
    if (std::ranges::count(since(start), '.') == 2 && since(start).ends_with('.') &&
        std::string_view("*/^").find(peek()) != std::string_view::npos)
      --position_;
    const std::string_view significand = since(start);
    std::string_view exponent = "0";
    const std::size_t sign = peek(1) == '+' || peek(1) == '-' ? 1 : 0;
    if (std::string_view("eEdD").find(peek()) != std::string_view::npos && is_digit(peek(1 + sign))) {
      const std::size_t exponent_start = position_ + 1;
      for (position_ += 1 + sign; is_digit(peek());) ++position_;
      exponent = since(exponent_start);
      if (sign == 1 && text_[exponent_start - 1] == 'd' && is_digits(significand) && significand != "1") {
        warn(fmt::format("{} is the number {}e{}; for a multiple of the dimension write {}*d{}", quote(since(start)),
                         significand, exponent, significand, exponent));
      }
    }
    skip_blanks();
    if (const auto plain = to_number(since(start)); plain && std::isnormal(*plain)) return *plain;
    return parse_number(significand, scope_.option) * scaled_power(10, parse_number(exponent, scope_.option));
  }

  [[nodiscard]] Syntax named(const std::string& name) {
    if (const auto bound = bindings_.find(name == "x_i" ? "xi" : (name == "x_j" ? "xj" : name));
        bound != bindings_.end()) {
      is_uniform_ = is_uniform_ && !bound->second.value;
      return bound->second;
    }
    if (scope_.face && !over_i_ && (name == "i" || name == "side"))
      return {.value = (*scope_.face)[name == "i" ? 0 : 1]};
    if (scope_.whole_point && name.starts_with('p') && is_digits(name.substr(1)) && scope_.parameters > 0) {
      const double number = to_number(name.substr(1)).value_or(0);
      if (number < 1 || number > scope_.parameters)
        refuse("{}: there is no parameter {}; they are p1 to p{}", scope_.option, quote(name), scope_.parameters);
      is_uniform_ = false;
      return coordinate(scope_.dim + static_cast<int>(number) - 1);
    }
    if (name == "pi") return {.value = std::numbers::pi};
    if (name == "e") return {.value = std::numbers::e};
    if (name == "d") return {.value = scope_.dim};
    if (name == "x" && (scope_.x || over_i_)) return {.kind = Kind::x};
    if (name == "i" && (scope_.i || over_i_)) return {.kind = Kind::i};
    if (name == "i" && scope_.component) return {.value = *scope_.component + 1};
    if (name == "x" && scope_.component) {
      is_uniform_ = false;
      return coordinate(*scope_.component);
    }
    if (name == "side" && scope_.side) return {.kind = Kind::side};
    if (scope_.definitions != nullptr && scope_.definitions->constants.contains(name)) {
      Definitions::Constant& constant = scope_.definitions->constants[name];
      constant.used = true;
      return {.value = constant.value};
    }
    if (name == "t" && (scope_.time != Scope::Time::absent || !is_table(name))) return time();
    if (is_table(name)) refuse("{0}: the table {1} needs its arguments, as in {1}(x1)", scope_.option, name);
    if (find_math_function(name) != nullptr) refuse("{0}: {1} needs parentheses, as in {1}(2)", scope_.option, name);
    if (over_i_ && name == "axis")
      refuse("{}: sum() and prod() take no axis; they run over the coordinates", scope_.option);
    if (!scope_.whole_point) {
      refuse_in_scope("{}: unknown name {}; the names here are {}{}{}d, pi and e", scope_.option, quote(name),
                      scope_.x ? "x, " : "", scope_.i ? "i, " : "", scope_.side ? "side, " : "");
    }
    if (name.starts_with('p') && is_digits(name.substr(1)))
      refuse_in_scope("{}: unknown name {}; parameters need --parameters", scope_.option, quote(name));
    const std::optional<double> found = coordinate_number(name);
    if (!found || (name.size() == 1 && scope_.dim > lettered_coordinates)) {
      refuse_in_scope(
          "{}: unknown name {}; the names here are x1 to x{}, d, pi and e, and x and i inside prod() and sum()",
          scope_.option, quote(name), scope_.dim);
    }
    const double number = *found;
    if (number < 1 || number > scope_.dim) {
      refuse("{}: there is no coordinate {}; they are x1 to x{}", scope_.option, quote(name), scope_.dim);
    }
    is_uniform_ = false;
    return coordinate(static_cast<int>(number) - 1);
  }

  Syntax time() {
    using Time = Scope::Time;
    if (scope_.time == Time::zero) return {.value = 0};
    if (scope_.time == Time::absent)
      refuse("{}: unknown name 't'; only evolve has a time, and a constant needs --define", scope_.option);
    if (scope_.option.starts_with("--define"))
      refuse("{}: unknown name 't'; a constant cannot depend on the time, so write it out where it is used",
             scope_.option);
    if (scope_.time == Time::barred || !scope_.whole_point)
      refuse_in_scope("{}: it cannot depend on the time t{}", scope_.option, time_advice(scope_.option));
    is_uniform_ = false;
    return coordinate(scope_.dim + scope_.parameters);
  }

  static Syntax coordinate(int number) { return {.kind = Kind::coordinate, .coordinate = number}; }

  using Bindings = std::map<std::string, Syntax>;
  static Bindings pair(int i, int j) {
    return {{"xi", coordinate(i)}, {"xj", coordinate(j)}, {"i", {.value = i + 1}}, {"j", {.value = j + 1}}};
  }

  /// Parses the argument that starts at `start` with these names bound.
  Syntax instance(std::size_t start, Bindings bindings) {
    position_ = start;
    bindings_ = std::move(bindings);
    Syntax node = nested(&Parser::choice);
    expect(")");
    bindings_.clear();
    poll_limits();
    if ((written_ += position_ - start + 8) > max_written_length) {
      refuse(
          "{}: written out, the sums over pairs or parameters are longer than the limit of {} characters; shorten the "
          "summand, or write pairs() of a product without i and j",
          scope_.option, max_written_length);
    }
    node.joint = "+";
    return node;
  }

  /// chain(), ring(), pairs() or series(), as the sum of its instances.
  Syntax family(const std::string& name) {
    if (!scope_.whole_point) refuse_in_scope("{}: {}() cannot be used in this option", scope_.option, name);
    if (over_i_ || !bindings_.empty()) refuse("{}: {}() cannot be used inside another sum", scope_.option, name);
    const std::size_t start = position_;
    const int dim = scope_.dim;
    Syntax sum{.kind = Kind::sum};
    if (name == "series") {
      if (scope_.parameters == 0) refuse("{}: series() needs --parameters", scope_.option);
      for (int k = 0; k < scope_.parameters; ++k)
        sum.operands.push_back(instance(start, {{"p", coordinate(dim + k)}, {"k", {.value = k + 1}}}));
      return sum;
    }
    is_uniform_ = true;
    Syntax first = instance(start, pair(0, std::min(1, dim - 1)));
    if (name == "pairs" && is_uniform_ && dim > max_written_pairs_dimension) {
      Syntax node = parent(Kind::pairs, std::move(first));
      node.coordinate = Syntax::many_coordinates;
      return node;
    }
    for (int i = 0; i < dim; ++i) {
      for (int j = i + 1; j < (name == "pairs" ? dim : std::min(i + 2, dim)); ++j)
        sum.operands.push_back(instance(start, pair(i, j)));
    }
    if (name == "ring") sum.operands.push_back(instance(start, pair(dim - 1, 0)));
    return sum.operands.empty() ? Syntax{.value = 0} : sum;
  }

  Syntax call(const std::string& name) {
    if (name == "prod" || name == "sum") return over_i(name);
    if (name == "chain" || name == "ring" || name == "pairs" || name == "series") return family(name);
    if (name == "if") {
      Syntax node = arguments(Kind::choice);
      if (node.operands.size() != 3) refuse("{}: write if(CONDITION, THEN, ELSE)", scope_.option);
      return node;
    }
    if (is_table(name)) return table_call(name);
    const MathFunction* function = find_math_function(name);
    if (function == nullptr) {
      refuse("{}: unknown function {}{}", scope_.option, quote(name),
             is_reserved(name) ? fmt::format("; for a product write {}*(...)", name) : "");
    }
    Syntax node = arguments(name == "pow" ? Kind::power : Kind::call);
    if (node.operands.size() < function->fewest_arguments || node.operands.size() > function->most_arguments) {
      refuse("{}: {}() takes {}", scope_.option, name, function->arguments_in_words());
    }
    if (node.kind == Kind::call) node.function = function->name;
    return node;
  }

  [[nodiscard]] bool is_table(const std::string& name) const {
    return scope_.definitions != nullptr && scope_.definitions->tables.contains(name);
  }

  Syntax table_call(const std::string& name) {
    Definitions::Table& table = scope_.definitions->tables.at(name);
    table.used = true;
    Syntax node = arguments(Kind::call);
    node.table = table.spline;
    if (const int count = table.spline->arguments(); std::ssize(node.operands) != count) {
      refuse("{}: the table {} takes {} argument{}, not {}", scope_.option, name, count, count == 1 ? "" : "s",
             node.operands.size());
    }
    return node;
  }

  Syntax over_i(const std::string& name) {
    if (!scope_.whole_point) refuse_in_scope("{}: {}() cannot be used in this option", scope_.option, name);
    if (over_i_ || !bindings_.empty())
      refuse("{}: {}() cannot be used inside {}", scope_.option, name, over_i_ ? "prod() or sum()" : "another sum");
    over_i_ = true;
    Syntax node = arguments(name == "prod" ? Kind::prod_over_i : Kind::sum_over_i);
    over_i_ = false;
    if (node.operands.size() > (name == "prod" ? 1 : 2)) {
      refuse("{}: too many arguments; the forms are prod(E), sum(E) and sum(E, F)", scope_.option);
    }
    // NumPy's axes are -1, 0 and 1, MATLAB's 1 and 2. The factor 1 does no harm.
    if (const auto& others = node.operands.back().value;
        node.operands.size() == 2 && others &&
        (others->value() == -1 || others->value() == 0 || others->value() == 2)) {
      warn(fmt::format(
          "in sum(E, {0}) the {0} is no axis, but a factor for each other coordinate; the plain sum is sum(E)",
          others->value()));
    }
    node.coordinate = scope_.dim == 1 ? 0 : Syntax::many_coordinates;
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
    for (; joint; joint = accept(joints))
      node.operands.emplace_back((this->*level)()).joint = joint->substr(joint->starts_with('.') ? 1 : 0);
    return completed(std::move(node), start);
  }

  Syntax nested(Level level) {
    poll_limits();
    if (++depth_ > max_nesting)
      refuse("{}: the expression is nested more than {} deep; drop the brackets that it does not need", scope_.option,
             max_nesting);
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
    derive_from_operands(node);
    for (int k = 0; k < std::ssize(node.operands) && node.table && node.value; ++k)
      require_within_table(node, k, node.operands[k].value.value_or(0).value(), scope_.option);
    if (node.value && !is_admissible(*node.value)) {
      refuse("{}: {} is outside the range from 1e-1000000 to 1e1000000", scope_.option, quote(node.text));
    }
    return node;
  }

  [[nodiscard]] char peek(std::size_t ahead = 0) const {
    return position_ + ahead < text_.size() ? text_[position_ + ahead] : '\0';
  }
  [[nodiscard]] std::string_view since(std::size_t start) const {
    return trimmed(text_.substr(start, position_ - start));
  }
  void warn(const std::string& message) const {
    if (scope_.definitions != nullptr) scope_.definitions->warn(fmt::format("{}: {}", scope_.option, message));
  }

  void skip_name() {
    while (is_name_character(peek())) ++position_;
  }

  void skip_blanks() {
    while (is_blank(peek())) ++position_;
  }

  std::optional<std::string_view> accept(Symbols symbols) {
    for (const std::string_view symbol : symbols) {
      const bool is_word = is_letter(symbol[0]);
      const std::string_view next = text_.substr(position_, symbol.size());
      if (is_word ? lower_case(next) != symbol || is_name_character(peek(symbol.size())) : next != symbol) continue;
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
           quote(text_), quote(first_characters(text_.substr(position_), 12)), operator_advice(text_, position_));
  }

  std::string_view text_;
  Scope scope_;
  std::size_t position_ = 0;
  int depth_ = 0;
  bool over_i_ = false;
  Bindings bindings_;       // inside a sum over pairs or parameters
  bool is_uniform_ = true;  // that sum has named nothing but xi and xj
  std::size_t written_ = 0;
};

}  // namespace

Syntax parse_syntax(std::string_view text, const Scope& scope) {
  if (text.size() > max_expression_length) {
    refuse(
        "{}: the expression is longer than the limit of {} characters; write repeated terms with sum(), chain(), "
        "pairs() or series()",
        scope.option, max_expression_length);
  }
  if (trimmed(text).empty()) refuse("{}: an expression is missing", scope.option);
  return Parser(text, scope).whole();
}

}  // namespace htwave
