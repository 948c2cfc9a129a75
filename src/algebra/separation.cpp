#include "algebra/separation.hpp"

#include <algorithm>
#include <cmath>

#include "algebra/addends.hpp"
#include "algebra/cases.hpp"
#include "algebra/chain_exponential.hpp"
#include "algebra/rewriting.hpp"
#include "algebra/table_terms.hpp"
#include "algebra/term_arithmetic.hpp"
#include "core/fail.hpp"
#include "formula/spline.hpp"
#include "problem/screening.hpp"
#include "problem/validation.hpp"
#include "text/text.hpp"

namespace htwave {
namespace {

using Kind = Syntax::Kind;

/// Up to this many alternatives are written as disjoint cases, which cannot cancel. More would take too many factors.
constexpr std::size_t max_disjoint_cases = 32;
/// If multiplying out makes terms this much larger than their sum, a general term is more accurate.
constexpr double max_cancellation = 1e5;
constexpr int cancellation_samples = 8;
constexpr std::size_t max_angles = 4;          // in a sine or cosine that is multiplied out
constexpr int max_written_sum_dimension = 16;  // of a sum(E, F) that is written out
/// A table in a coefficient that needs more products is fitted, which finds the lower rank that smooth data have.
constexpr std::size_t max_table_products = 32;

bool is_logical(const Syntax& node) {
  return node.kind == Kind::conjunction || node.kind == Kind::disjunction || node.kind == Kind::denial;
}

class Separation : private TermArithmetic {
 public:
  Separation(const Scope& scope, std::span<const Side> sides, JumpBudget& budget)
      : TermArithmetic(scope), sides_(sides), budget_(&budget) {}

  Polynomial expand_terms(const Syntax& root) {
    const bool several = root.kind == Kind::sum && !root.value;
    Polynomial sum;
    for (const Syntax& operand : several ? std::span(root.operands) : std::span(&root, 1))
      add(sum, term(operand), several && operand.joint == "-", root);
    return several ? cheapest(std::move(sum), root) : sum;
  }

 private:
  /// node^power from what it is between its jumps, if that separates everywhere.
  std::optional<Polynomial> by_cases(const Syntax& node, double power = 1) {
    if (!scope().is_load && !scope().is_coefficient) return std::nullopt;
    std::optional<Polynomial> sum = by_cases(node, power, TableCuts::but_first);
    return sum || !node.has_table ? sum : by_cases(node, power, TableCuts::all);
  }

  std::optional<Polynomial> by_cases(const Syntax& node, double power, TableCuts table_cuts) {
    const std::optional<Cases> cases = cases_of(node, scope(), sides_, *budget_, table_cuts);
    if (!cases) return std::nullopt;
    try {
      Separation between(scope(), sides_, *budget_);
      Polynomial sum = cases->joined([&](const Syntax& rest) { return between.expand_as_written(rest, power); });
      return sum.size() <= max_terms ? std::optional(std::move(sum)) : std::nullopt;
    } catch (const Inseparable&) {
      return std::nullopt;
    } catch (const Error& error) {  // a case that occurs nowhere may be undefined
      if (error.kind() != Error::Kind::input) throw;
      return std::nullopt;
    }
  }

  /// The terms of a coefficient as they were written, unless its cases need fewer.
  Polynomial cheapest(Polynomial written, const Syntax& node) {
    std::optional<Polynomial> cut = scope().is_coefficient && written.size() > 1 ? by_cases(node) : std::nullopt;
    return cut && cost_of(*cut) < cost_of(written) ? std::move(*cut) : std::move(written);
  }

  Polynomial term(const Syntax& node) {
    try {
      Polynomial expanded = cheapest(expand(node), node);
      return cancels(expanded, node) ? general(node) : expanded;
    } catch (Inseparable& failure) {
      // The boxes of a fit in the whole point do not end at the knots of a table.
      return fits_whole_point() && (!node.has_table || may_jump(node)) ? general(node) : by_addends(node);
    }
  }

  Polynomial by_addends(const Syntax& node) {
    Polynomial sum;
    for (const auto& [factor, part] : addends_of(node))
      add(sum, multiplied(constant_term(factor), local(*part), node), false, node);
    return sum;
  }

  /// Separated, or else as general terms in few coordinates.
  Polynomial local(const Syntax& node) {
    try {
      return cheapest(expand(node), node);
    } catch (Inseparable& failure) {
      if (node.kind == Kind::sum_over_i && node.operands.size() == 1 && names_only_beyond_space(node))
        return by_addends(written_out(node, scope().dim));
      const bool is_pairs = node.kind == Kind::pairs;
      const Syntax& inner = is_pairs ? node.operands[0] : node;
      const std::vector<int> coordinates = is_pairs ? std::vector{0, 1} : coordinates_of(node, scope().dim);
      if (std::ssize(coordinates) > max_general_dimension) {
        failure.cause += fmt::format(", which is possible in up to {} coordinates only", max_general_dimension);
        if (scope().is_coefficient && may_jump(node)) failure.cause += fmt::format("; {}", jump_advice);
        throw;
      }
      if (coordinates.size() < 2) throw;
      const Expression function = charged(point_expression_of(inner, scope(), coordinates));
      if (!is_pairs)
        return single_term({{.kind = Piece::Kind::general, .function = function, .coordinates = coordinates}});
      Polynomial sum;
      for (int i = 0; i < scope().dim; ++i) {
        for (int j = i + 1; j < scope().dim; ++j)
          add(sum, {{.kind = Piece::Kind::general, .function = function, .coordinates = {i, j}}}, Scaled(1), node);
      }
      return sum;
    }
  }

  /// Whether prod() or sum() has parameters or the time in it, but no named coordinate in space.
  [[nodiscard]] bool names_only_beyond_space(const Syntax& node) const {
    bool found = false;
    for (const Syntax& operand : node.operands) {
      const std::vector<int> named = coordinates_of(operand, scope().dim);
      if (!named.empty() && named.front() < scope().dim) return false;
      found = found || !named.empty();
    }
    return found;
  }

  Polynomial expand_over_i(const Syntax& node) {
    const Piece::Kind kind = node.kind == Kind::prod_over_i ? Piece::Kind::product : Piece::Kind::sum;
    if (!names_only_beyond_space(node)) {
      return single_term({{.kind = kind,
                           .function = function_over_i(node, 0),
                           .others = node.operands.size() == 2 ? function_over_i(node, 1) : 1}});
    }
    try {
      return kind == Piece::Kind::product ? factored_product(node) : factored_sum(node);
    } catch (const Inseparable&) {
      if (node.operands.size() == 2 && scope().dim > max_written_sum_dimension) throw;
    }
    charge(work_per_operation * node.text.size() * scope().dim);
    try {
      return expand(written_out(node, scope().dim));
    } catch (Inseparable& failure) {
      failure.text = node.text;
      throw;
    }
  }

  /// A term of the operand of prod() or sum().
  struct Split {
    Expression own;  ///< in x and i
    Polynomial rest;
  };

  std::vector<Split> split_operand(const Syntax& operand) {
    const int stand_in = static_cast<int>(sides_.size());
    std::vector<Side> sides(sides_.begin(), sides_.end());
    sides.push_back(sides_[0]);
    Scope plain = scope();  // the stand-in has no side of its own, on which jumps could be found
    plain.is_load = plain.is_coefficient = false;
    Separation inner(plain, sides, *budget_);
    const Polynomial terms = inner.expand(in_any_coordinate(operand, stand_in));
    charge(inner.work());
    std::vector<Split> splits;
    for (const auto& [pieces, coefficient] : terms) {
      Pieces rest = pieces;
      const bool has_own = std::erase_if(rest, [&](const Piece& piece) { return piece.coordinate == stand_in; }) > 0;
      splits.push_back({has_own ? charged(named_factors(pieces, scope().option).at(stand_in)) : 1,
                        single_term(std::move(rest), coefficient)});
    }
    return splits;
  }

  /// For an operand that is multiplied over the coordinates.
  Split only_term(const Syntax& operand, const Syntax& whole) {
    std::vector<Split> splits = split_operand(operand);
    if (splits.size() != 1) throw Inseparable{whole.text};
    return std::move(splits[0]);
  }

  Polynomial factored_product(const Syntax& node) {
    const auto [own, rest] = only_term(node.operands[0], node);
    Polynomial outside = raised(rest, scope().dim, node);
    if (own == 1) return outside;
    return multiplied(single_term({{.kind = Piece::Kind::product, .function = own}}), outside, node);
  }

  Polynomial factored_sum(const Syntax& node) {
    const Split others = node.operands.size() == 2 ? only_term(node.operands[1], node) : Split{1, constant_term(1)};
    Polynomial sum;
    for (const auto& [own, rest] : split_operand(node.operands[0])) {
      const Pieces summed{{.kind = Piece::Kind::sum, .function = own, .others = others.own}};
      const Polynomial inside = own == 1 && others.own == 1 ? constant_term(scope().dim) : single_term(summed);
      add(sum, multiplied(inside, rest, node), false, node);
    }
    return multiplied(sum, raised(others.rest, scope().dim - 1, node), node);
  }

  /// The coordinate i is the first of d - i pairs, and the second of i - 1.
  Polynomial expand_pairs(const Syntax& node) {
    const Expression i = Expression::variable(i_variable);
    Polynomial sum;
    for (const auto& [pieces, coefficient] : expand(node.operands[0])) {
      const std::map<int, Expression> factors = named_factors(pieces, scope().option);
      if (!pieces.empty() && !pieces.back().has_one_coordinate()) throw Inseparable{node.text};
      if (factors.size() == 2) {
        add(sum, {{.kind = Piece::Kind::pairs, .function = factors.at(0), .others = factors.at(1)}}, coefficient, node);
      } else if (factors.size() == 1) {
        const Expression count = factors.contains(0) ? scope().dim - i : i - 1;
        add(sum, {{.kind = Piece::Kind::sum, .function = count * factors.begin()->second}}, coefficient, node);
      } else {
        add(sum, Pieces{}, coefficient * Scaled(scope().dim * (scope().dim - 1) / 2.0), node);
      }
    }
    return sum;
  }

  /// By the addition theorems.
  Polynomial wave(const Syntax& node) {
    const Additive angle = additive(expand(node.operands[0]), node);
    if (angle.common || angle.named.empty() || angle.named.size() > max_angles) throw Inseparable{node.text};
    Polynomial cosine = constant_term(1);
    Polynomial sine;
    Expression offset = constant_expression(angle.offset);
    for (const auto& [coordinate, part] : angle.named) {
      const Expression shifted = part + std::exchange(offset, 0);
      const auto of = [&, coordinate = coordinate](Operation operation) {
        return single_term({{.coordinate = coordinate, .function = charged(Expression::of(operation, {shifted}))}});
      };
      Polynomial next = multiplied(cosine, of(Operation::cos), node);
      add(next, multiplied(sine, of(Operation::sin), node), true, node);
      sine = multiplied(sine, of(Operation::cos), node);
      add(sine, multiplied(cosine, of(Operation::sin), node), false, node);
      cosine = std::move(next);
    }
    return node.function == "sin" ? sine : cosine;
  }

  /// Whether a node that could be a general term loses many digits when it is multiplied out.
  bool cancels(const Polynomial& expanded, const Syntax& node) {
    if (!fits_whole_point() || expanded.size() < 2 || node.beyond_double || node.text.size() > max_formula_length) {
      return false;
    }
    const Formula whole(point_expression_of(node, scope()));
    charge(cancellation_samples * work_per_operation * whole.expression().size());
    double value = 0;
    double terms = 0;
    for (int k = 0; k < cancellation_samples; ++k) {
      const std::vector<double> point = sample_point(sides_, k);
      value = std::max(value, std::abs(whole(point)));
      terms = std::max(terms, magnitude_at(expanded, point));
    }
    // Where conditions cancel exactly, as in 1 - prod(x < 0.99), no digit is lost.
    return value > 0 && terms > max_cancellation * value;
  }

  /// Constant factors go into the coefficient, where they may leave the range of a double.
  Polynomial general(const Syntax& node) {
    Scaled coefficient = 1;
    Expression product = 1;
    for (const Syntax& operand : node.kind == Kind::product ? std::span(node.operands) : std::span(&node, 1)) {
      const bool divides = operand.joint == "/";
      if (operand.value && operand.value->mantissa() != 0) {
        coefficient = divides ? coefficient / *operand.value : coefficient * *operand.value;
      } else {
        const Expression factor = point_expression_of(operand, scope());
        product = within_size_limit(divides ? product / factor : product * factor, scope().option);
      }
    }
    return single_term({{.kind = Piece::Kind::general, .function = charged(product)}}, coefficient);
  }

  /// Expands node^power.
  Polynomial expand(const Syntax& node, double power = 1) {
    try {
      return expand_as_written(node, power);
    } catch (const Inseparable&) {
      if (std::optional<Polynomial> cut = by_cases(node, power)) return std::move(*cut);
      throw;
    }
  }

  /// Whole powers move down to the factors, so that 1/(a*b^2) needs only a and b to separate.
  Polynomial expand_as_written(const Syntax& node, double power) {
    if (node.coordinate == Syntax::no_coordinate) return raised(constant_term(constant(node)), power, node);
    if (node.kind == Kind::parentheses) return expand(node.operands[0], power);
    if (node.kind == Kind::product && is_whole(power)) return expand_product(node.operands, power, node);
    if (node.kind == Kind::negation && is_whole(power)) {
      return multiplied(constant_term(std::pow(-1.0, power)), expand(node.operands[0], power), node);
    }
    if (node.coordinate >= 0 && !node.beyond_double)
      return raised(single_term({{.coordinate = node.coordinate, .function = function_of(node)}}), power, node);
    if (is_whole(power) && node.function == "sqrt") return raised(expand(node.operands[0]), power / 2, node);
    if (is_whole(power) && node.kind == Kind::power && node.operands[1].coordinate == Syntax::no_coordinate) {
      const double inner = constant(node.operands[1]).value();
      if (!std::isfinite(inner * power)) throw Inseparable{node.text};
      try {
        return expand(node.operands[0], inner * power);
      } catch (Inseparable& failure) {
        failure.text = node.text;
        throw;
      }
    }
    if (node.table) return expand_table(node, power);
    return raised(expand_operation(node), power, node);
  }

  /// One that is constant on cells is left to its cases, which collect equal rows.
  Polynomial expand_table(const Syntax& node, double power) {
    if (power != 1 || node.table->degree() == 0) throw Inseparable{node.text};
    const std::optional<Polynomial> terms =
        table_terms(node, scope(), scope().is_load ? max_terms : max_table_products);
    if (!terms) throw Inseparable{node.text};
    Polynomial sum;
    add(sum, *terms, false, node);
    return sum;
  }

  Polynomial expand_product(std::span<const Syntax> factors, double power, const Syntax& whole) {
    return product_of(factors, whole,
                      [&](const Syntax& factor) { return expand(factor, factor.joint == "/" ? -power : power); });
  }

  /// By halves, since a product may have thousands of factors.
  Polynomial product_of(std::span<const Syntax> factors, const Syntax& whole,
                        const std::function<Polynomial(const Syntax&)>& expand_factor) {
    if (factors.size() == 1) return expand_factor(factors[0]);
    const std::size_t half = factors.size() / 2;
    const Polynomial first = product_of(factors.first(half), whole, expand_factor);
    return multiplied(first, product_of(factors.subspan(half), whole, expand_factor), whole);
  }

  Polynomial expand_operation(const Syntax& node) {
    if (node.kind == Kind::product || node.kind == Kind::negation) return expand(node);
    if (node.kind == Kind::sum) return expand_sum(node);
    if (is_logical(node)) return where(node, true);
    if (node.kind == Kind::choice) return expand_choice(node, [&](const Syntax& branch) { return expand(branch); });
    if (node.kind == Kind::prod_over_i || node.kind == Kind::sum_over_i) return expand_over_i(node);
    if (node.kind == Kind::pairs) return expand_pairs(node);
    if (node.function == "sin" || node.function == "cos") return wave(node);
    if (node.function == "exp") return exponential(node);
    if (node.function == "abs") {
      const Polynomial argument = expand(node.operands[0]);
      const auto magnitude = [](const Expression& x) { return Expression::of(Operation::abs, {x}); };
      if (std::optional<Pieces> pieces = mapped(argument, magnitude)) {
        const Rounded& coefficient = argument.begin()->second;
        return single_term(std::move(*pieces), {abs(coefficient.value()), coefficient.error()});
      }
    }
    if (node.coordinate >= 0) throw Inseparable{node.text, "has a constant outside the range of a double"};
    throw Inseparable{node.text};
  }

  Polynomial expand_sum(const Syntax& node) {
    Polynomial sum;
    for (const Syntax& operand : node.operands) add(sum, expand(operand), operand.joint == "-", node);
    std::optional<Additive> parts = additive_form(sum, scope().option);
    if (!parts || (parts->common && !parts->named.empty() && parts->named.rbegin()->first >= scope().dim)) return sum;
    if (parts->common) charge(sides_.size() * parts->common->size());
    return centred(*parts, parts->common ? sides_.first(scope().dim) : sides_).value_or(sum);
  }

  /// An alternative whose condition is never met is not looked at; it may be undefined.
  Polynomial expand_choice(const Syntax& node, const std::function<Polynomial(const Syntax&)>& expand_branch) {
    Polynomial sum;
    for (const bool holds : {true, false}) {
      const Polynomial region = where(node.operands[0], holds);
      if (!region.empty()) add(sum, multiplied(region, expand_branch(node.operands[holds ? 1 : 2]), node), false, node);
    }
    return sum;
  }

  /// The function that is 1 where the node is nonzero, or with `holds` false, where it is zero.
  Polynomial where(const Syntax& node, bool holds) {
    if (node.coordinate == Syntax::no_coordinate)
      return constant_term((constant(node).mantissa() != 0) == holds ? 1 : 0);
    if (node.coordinate >= 0) {
      return single_term({{.kind = Piece::Kind::condition,
                           .coordinate = node.coordinate,
                           .function = indicator(function_of(node), holds)}});
    }
    if (node.kind == Kind::parentheses) return where(node.operands[0], holds);
    if (node.kind == Kind::denial) return where(node.operands[0], !holds);
    if (node.kind == Kind::choice)
      return expand_choice(node, [&](const Syntax& branch) { return where(branch, holds); });
    if (node.kind == Kind::prod_over_i) {
      if (names_only_beyond_space(node)) return where(written_out(node, scope().dim), holds);
      const Polynomial all =
          single_term({{.kind = Piece::Kind::product, .function = indicator(function_over_i(node, 0))}});
      return holds ? all : complement(all, node);
    }
    const bool only_multiplies =
        node.kind == Kind::product && std::ranges::count(node.operands, "/", &Syntax::joint) == 0;
    if (!is_logical(node) && !only_multiplies) throw Inseparable{node.text};

    // Each operand must be as `each` says for a conjunction to hold, or for a disjunction to fail.
    const bool each = node.kind != Kind::disjunction;
    const auto operand_agrees = [&](const Syntax& operand) { return where(operand, each); };
    if (holds == each) return product_of(node.operands, node, operand_agrees);
    if (node.operands.size() > max_disjoint_cases) return complement(where(node, each), node);
    Polynomial cases;
    Polynomial all_before = constant_term(1);
    for (const Syntax& operand : node.operands) {
      add(cases, multiplied(all_before, where(operand, !each), node), false, node);
      if (&operand != &node.operands.back()) all_before = multiplied(all_before, operand_agrees(operand), node);
    }
    return cases;
  }

  Polynomial complement(const Polynomial& region, const Syntax& whole) {
    Polynomial rest = constant_term(1);
    add(rest, region, true, whole);
    return rest;
  }

  Polynomial exponential(const Syntax& node) {
    // Only an initial value has t = 0.
    const bool takes_bonds = (scope().is_load && !scope().face) || scope().time == Scope::Time::zero;
    try {
      return separable_exponential(node);
    } catch (const Inseparable&) {
      if (!takes_bonds || std::ssize(coordinates_of(node, scope().dim)) <= max_general_dimension) throw;
      return chain_exponential(node, *this);
    }
  }

  Polynomial separable_exponential(const Syntax& node) {
    const Additive exponent = additive(expand(node.operands[0]), node);
    const std::size_t count = exponent.named.size() + (exponent.common ? scope().dim : 0);
    if (count == 0) return constant_term(scaled_exp(exponent.offset.value().value()));
    // The factors share the offset, which keeps those of exp(1000*(x1+x2-2)) within the range of a double.
    const Expression share =
        constant_expression(exponent.offset * rounded_power(Scaled(static_cast<double>(count)), -1));
    const auto factor = [&](const Expression& part) { return charged(Expression::of(Operation::exp, {part + share})); };
    Pieces pieces;
    for (const auto& [coordinate, part] : exponent.named)
      pieces.push_back({.coordinate = coordinate, .function = factor(part)});
    if (exponent.common) pieces.push_back({.kind = Piece::Kind::product, .function = factor(*exponent.common)});
    return single_term(std::move(pieces));
  }

  Expression function_of(const Syntax& node) { return charged(expression_of(node, scope())); }

  Expression function_over_i(const Syntax& node, int operand) {
    if (node.operands[operand].coordinate != Syntax::no_coordinate)
      throw Inseparable{node.text, "names a coordinate besides x"};
    return function_of(node.operands[operand]);
  }

  std::span<const Side> sides_;
  JumpBudget* budget_;
};

}  // namespace

Polynomial separate(const Syntax& root, const Scope& scope, std::span<const Side> sides) {
  try {
    JumpBudget budget;
    return Separation(scope, sides, budget).expand_terms(root);
  } catch (const Inseparable& failure) {
    refuse("{}: {} {}", scope.option, quote(failure.text), failure.cause);
  }
}

}  // namespace htwave
