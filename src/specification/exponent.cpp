#include "specification/exponent.hpp"

#include <algorithm>
#include <cmath>

#include "algebra/formula.hpp"
#include "algebra/rewriting.hpp"
#include "core/fail.hpp"
#include "core/watch.hpp"
#include "problem/exponent_obstacle.hpp"
#include "specification/specification.hpp"
#include "text/spelling.hpp"

namespace htwave {
namespace {

// Up to these, a sum of products is preferred. The second is for the default distribution.
constexpr double mild_contrast = 1e3;
constexpr double mild_uniform_contrast = 1e12;
constexpr std::size_t most_exponent_products = 20'000;

/// Of a logarithm: a number times functions in space and a function of at most one parameter.
struct ExponentProduct {
  Scaled coefficient = 1;
  std::vector<Syntax> in_space{};
  int parameter = -1;
  Expression factor = 1;
};
using ExponentSum = std::vector<ExponentProduct>;

/// The formula is no such exponential. With a cause, that is worth telling.
struct NoExponent {
  std::string cause{};
};

class ExponentReader {
 public:
  explicit ExponentReader(const Scope& scope) : scope_(scope) {}

  /// Whether a parameter stood in an exponent.
  [[nodiscard]] bool has_exponential() const { return has_exponential_; }

  ExponentSum logarithm(const Syntax& node) {
    const auto of_exponent = [&](const Syntax& exponent) {
      has_exponential_ = has_exponential_ || is_random(exponent);
      return expanded(exponent);
    };
    if (node.kind == Syntax::Kind::parentheses) return logarithm(node.operands[0]);
    if (node.function == "exp") return of_exponent(node.operands[0]);
    if (node.kind == Syntax::Kind::power && is_random(node))
      return multiplied(logarithm(node.operands[0]), of_exponent(node.operands[1]));
    if (node.kind == Syntax::Kind::product) {
      ExponentSum sum;
      for (const Syntax& operand : node.operands) add(logarithm(operand), operand.joint == "/", sum);
      return sum;
    }
    if (node.value && !(0 < *node.value)) throw NoExponent{};
    if (node.value)
      return {{std::log(node.value->mantissa()) + static_cast<double>(node.value->exponent()) * std::log(2.0)}};
    return expanded(in_place_of(node, Syntax::Kind::call, {joined_by({}, node)}, "log"));
  }

 private:
  [[nodiscard]] bool is_random(const Syntax& node) const {
    return node.coordinate >= scope_.dim ||
           (node.coordinate == Syntax::many_coordinates &&
            std::ranges::any_of(node.operands, [&](const Syntax& operand) { return is_random(operand); }));
  }

  ExponentSum expanded(const Syntax& node) {
    if (node.value) return {{*node.value}};
    if (!is_random(node)) return {{1, {joined_by("*", node)}}};
    ExponentSum sum;
    if (node.kind == Syntax::Kind::product) {
      sum.emplace_back();
      for (const Syntax& operand : node.operands)
        sum = multiplied(sum, operand.joint == "/" ? reciprocal(operand) : expanded(operand));
    } else if (node.kind == Syntax::Kind::sum || node.kind == Syntax::Kind::parentheses ||
               node.kind == Syntax::Kind::negation) {
      for (const Syntax& operand : node.operands)
        add(expanded(operand),
            node.kind == Syntax::Kind::negation || (node.kind == Syntax::Kind::sum && operand.joint == "-"), sum);
    } else {
      sum.push_back(of_parameter(node));
    }
    return sum;
  }

  ExponentSum reciprocal(const Syntax& node) {
    if (node.value && node.value->mantissa() != 0) return {{1 / *node.value}};
    if (!is_random(node)) return {{1, {node}}};
    ExponentProduct own = of_parameter(node);
    own.factor = 1 / own.factor;
    return {own};
  }

  [[nodiscard]] ExponentProduct of_parameter(const Syntax& node) const {
    if (node.coordinate < 0) throw NoExponent{std::string(form)};
    return {1, {}, node.coordinate - scope_.dim, expression_of(node, scope_)};
  }

  static void add(ExponentSum terms, bool is_negated, ExponentSum& sum) {
    for (ExponentProduct& term : terms) {
      if (is_negated) term.coefficient = -term.coefficient;
      sum.push_back(std::move(term));
    }
    if (sum.size() > most_exponent_products) throw NoExponent{};
  }

  static ExponentSum multiplied(const ExponentSum& first, const ExponentSum& second) {
    if (first.size() * second.size() > most_exponent_products) throw NoExponent{};
    ExponentSum sum;
    for (const ExponentProduct& a : first) {
      for (const ExponentProduct& b : second) {
        poll_limits();
        if (a.parameter >= 0 && b.parameter >= 0 && a.parameter != b.parameter) throw NoExponent{std::string(form)};
        ExponentProduct& own = sum.emplace_back(a);
        own.coefficient = a.coefficient * b.coefficient;
        own.in_space.insert(own.in_space.end(), b.in_space.begin(), b.in_space.end());
        own.parameter = std::max(a.parameter, b.parameter);
        if (b.parameter >= 0) own.factor = a.parameter < 0 ? b.factor : a.factor * b.factor;
      }
    }
    return sum;
  }

  static constexpr std::string_view form =
      "each term of an exponent must be a function in space times a function of one parameter";

  const Scope& scope_;
  bool has_exponential_ = false;
};

std::vector<ExponentTerm> exponent_terms(const ExponentSum& sum, const Syntax& root, const Scope& scope,
                                         std::span<const Side> sides) {
  std::map<int, std::pair<Expression, std::vector<Term>>> by_parameter;
  for (const ExponentProduct& product : sum) {
    if (product.coefficient.mantissa() == 0) continue;
    auto& [factor, shape] =
        by_parameter.try_emplace(product.parameter, product.factor, std::vector<Term>{}).first->second;
    if (factor != product.factor)
      throw NoExponent{fmt::format("an exponent may have only one function of p{}", product.parameter + 1)};
    std::vector<Term> terms{Term{}};
    if (!product.in_space.empty()) {
      Syntax one{.text = root.text, .value = Scaled(1)};
      std::vector<Syntax> operands = product.in_space;
      if (operands[0].joint == "/") operands.insert(operands.begin(), std::move(one));
      operands[0].joint = {};
      const Syntax whole =
          operands.size() == 1 ? operands[0] : in_place_of(operands.back(), Syntax::Kind::product, operands);
      terms = coefficient_terms(joined_by({}, whole), scope, sides);
    }
    for (Term& term : terms) {
      term.coefficient = term.coefficient * product.coefficient;
      shape.push_back(std::move(term));
    }
  }
  std::vector<ExponentTerm> terms;
  for (auto& [parameter, own] : by_parameter) {
    terms.push_back({std::move(own.second), parameter});
    if (parameter >= 0) terms.back().factor = Formula(own.first);
  }
  return terms;
}

}  // namespace

void set_conductivity(Problem& problem, std::string_view text, const Scope& scope) {
  std::optional<Error> failure;
  try {
    problem.conductivity = parse_coefficient(text, scope, problem.sides, Summands::whole);
    const Summand& k = problem.conductivity.at(0);
    const double limit = problem.distributions.empty() ? mild_uniform_contrast : mild_contrast;
    if (k.most < limit * k.least || !obstacle_to_exponent(problem).empty()) return;
  } catch (const Error& error) {
    if (error.kind() != Error::Kind::input || problem.parameters == 0) throw;
    failure = error;
  }
  Scope own = scope;
  own.whole_point = true;
  const std::string plain = plain_formula(text);
  const Syntax root = parse_syntax(plain, own);
  ExponentReader reader(own);
  try {
    const ExponentSum sum = reader.logarithm(root);
    if (!reader.has_exponential()) throw NoExponent{};
    if (const std::string obstacle = obstacle_to_exponent(problem); !obstacle.empty()) refuse("{}", obstacle);
    problem.exponent = exponent_terms(sum, root, own, problem.sides);
    problem.conductivity.clear();
  } catch (const NoExponent& reason) {
    if (!failure) return;
    if (reason.cause.empty() || !reader.has_exponential()) throw Error(*failure);
    refuse("{}; {}", failure->what(), reason.cause);
  }
}

}  // namespace htwave
