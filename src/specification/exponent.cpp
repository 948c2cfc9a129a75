#include "specification/exponent.hpp"

#include <algorithm>
#include <cmath>

#include "algebra/cases.hpp"
#include "algebra/formula.hpp"
#include "algebra/rewriting.hpp"
#include "core/fail.hpp"
#include "core/watch.hpp"
#include "problem/exponent_obstacle.hpp"
#include "specification/specification.hpp"
#include "text/spelling.hpp"

namespace htwave {
namespace {

// Up to these, a sum of products is preferred. The second is for regions in a line or a plane.
constexpr double mild_contrast = 1e3;
constexpr double mild_region_contrast = 30;
constexpr std::size_t most_exponent_products = 20'000;

/// Of a logarithm: a number times functions in space and a function of at most one parameter.
struct ExponentProduct {
  Scaled coefficient = 1;
  std::vector<Syntax> in_space{};
  int parameter = -1;
  Expression factor = 1;
  std::map<int, Expression> conditions{};  // by coordinate; they are 0 or 1
};
using ExponentSum = std::vector<ExponentProduct>;

/// The formula is no such exponential. With a cause, that is worth telling.
struct NoExponent {
  std::string cause{};
};

/// Such as (p1 - 2)^2, whose base may have no logarithm.
bool is_even_power_of_sum(const Syntax& power) {
  const Syntax* base = power.operands.data();
  while (base->kind == Syntax::Kind::parentheses) base = base->operands.data();
  const std::optional<Scaled>& exponent = power.operands[1].value;
  return (base->kind == Syntax::Kind::sum || base->kind == Syntax::Kind::coordinate) && base->coordinate >= 0 &&
         exponent && std::fmod(exponent->value(), 2) == 0;
}

class ExponentReader {
 public:
  ExponentReader(const Scope& scope, std::span<const Side> sides) : scope_(scope), sides_(sides) {}

  /// Whether a parameter stood in an exponent.
  [[nodiscard]] bool has_exponential() const { return has_exponential_; }
  /// Whether the parameters act on regions.
  [[nodiscard]] bool has_regions() const { return has_regions_; }

  ExponentSum logarithm(const Syntax& node) {
    const auto of_exponent = [&](const Syntax& exponent) {
      has_exponential_ = has_exponential_ || is_random(exponent);
      return expanded(exponent);
    };
    if (node.kind == Syntax::Kind::parentheses) return logarithm(node.operands[0]);
    if (node.function == "exp") return of_exponent(node.operands[0]);
    if (node.kind == Syntax::Kind::power && is_random(node) && !is_even_power_of_sum(node))
      return multiplied(logarithm(node.operands[0]), of_exponent(node.operands[1]));
    if (node.kind == Syntax::Kind::product) {
      ExponentSum sum;
      for (const Syntax& operand : node.operands) add(logarithm(operand), operand.joint == "/", sum);
      return sum;
    }
    if (node.value && !(0 < *node.value)) throw NoExponent{};
    if (node.value)
      return {{std::log(node.value->mantissa()) + static_cast<double>(node.value->exponent()) * std::log(2.0)}};
    if (const std::optional<Cases> cases = is_random(node) ? cases_of(node, scope_, sides_, budget_) : std::nullopt)
      return by_regions(*cases, cases->whole);
    return expanded(in_place_of(node, Syntax::Kind::call, {joined_by({}, node)}, "log"));
  }

 private:
  [[nodiscard]] bool is_random(const Syntax& node) const {
    return node.coordinate >= scope_.dim ||
           (node.coordinate == Syntax::many_coordinates &&
            std::ranges::any_of(node.operands, [&](const Syntax& operand) { return is_random(operand); }));
  }

  /// Regions with the same term in space share it.
  ExponentSum by_regions(const Cases& cases, const Case& own) {
    if (own.by_region.empty()) return logarithm(own.rest);
    if (own.coordinate >= scope_.dim) throw NoExponent{};
    has_regions_ = true;
    const Cases::Axis& axis = cases.axes.at(own.coordinate);
    ExponentSum sum;
    std::vector<std::vector<bool>> chosen;
    for (std::size_t r = 0; r < own.by_region.size(); ++r) {
      for (ExponentProduct& term : by_regions(cases, own.by_region[r])) {
        if (term.coefficient.mantissa() == 0) continue;
        std::size_t k = 0;
        while (k < sum.size() && (chosen[k][r] || !is_same_step(sum[k], term))) ++k;
        if (k == sum.size()) {
          add({std::move(term)}, false, sum);
          chosen.emplace_back(own.by_region.size());
        }
        chosen[k][r] = true;
      }
    }
    for (std::size_t k = 0; k < sum.size(); ++k)
      add_condition(own.coordinate, condition_for(axis.switches, axis.regions, chosen[k]), sum[k]);
    return sum;
  }

  static bool is_same_step(const ExponentProduct& a, const ExponentProduct& b) {
    return a.in_space.empty() && b.in_space.empty() && (a.coefficient - b.coefficient).mantissa() == 0 &&
           a.parameter == b.parameter && a.factor == b.factor && a.conditions == b.conditions;
  }

  static void add_condition(int coordinate, const Expression& condition, ExponentProduct& term) {
    const auto [entry, is_new] = term.conditions.try_emplace(coordinate, condition);
    if (!is_new) entry->second = entry->second * condition;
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
        for (const auto& [i, condition] : b.conditions) add_condition(i, condition, own);
        own.parameter = std::max(a.parameter, b.parameter);
        if (b.parameter >= 0) own.factor = a.parameter < 0 ? b.factor : a.factor * b.factor;
      }
    }
    return sum;
  }

  static constexpr std::string_view form =
      "each term of an exponent must be a function in space times a function of one parameter";

  const Scope& scope_;
  std::span<const Side> sides_;
  JumpBudget budget_;
  bool has_exponential_ = false;
  bool has_regions_ = false;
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
      if (term.general && !product.conditions.empty()) throw NoExponent{};
      for (const auto& [i, condition] : product.conditions) term.factors.push_back({i, Formula(condition)});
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
  const auto is_below = [&](double contrast) {
    const Summand& k = problem.conductivity.at(0);
    return k.most < contrast * k.least;
  };
  std::optional<Error> failure;
  try {
    problem.conductivity = parse_coefficient(text, scope, problem.sides, Summands::whole);
    if (is_below(mild_region_contrast) || !obstacle_to_exponent(problem).empty()) return;
  } catch (const Error& error) {
    if (error.kind() != Error::Kind::input || problem.parameters == 0) throw;
    failure = error;
  }
  Scope own = scope;
  own.whole_point = true;
  const std::string plain = plain_formula(text);
  const Syntax root = parse_syntax(plain, own);
  const std::vector<Side> sides = sides_in(own, problem.sides);
  ExponentReader reader(own, sides);
  try {
    const ExponentSum sum = reader.logarithm(root);
    if (!reader.has_exponential() && !reader.has_regions()) throw NoExponent{};
    if (!failure && is_below(mild_contrast) && (problem.dim > 2 || !may_jump(root))) return;
    if (const std::string obstacle = obstacle_to_exponent(problem); !obstacle.empty()) refuse("{}", obstacle);
    problem.exponent = exponent_terms(sum, root, own, problem.sides);
  } catch (const NoExponent& reason) {
    if (!failure) return;
    if (reason.cause.empty() || !reader.has_exponential()) throw Error(*failure);
    refuse("{}; {}", failure->what(), reason.cause);
  } catch (const Error& error) {
    if (failure || error.kind() != Error::Kind::input) throw;
  }
}

}  // namespace htwave
