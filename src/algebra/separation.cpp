#include "algebra/separation.hpp"

#include <algorithm>
#include <cmath>
#include <set>

#include "algebra/cases.hpp"
#include "algebra/rewriting.hpp"
#include "algebra/table_terms.hpp"
#include "core/fail.hpp"
#include "core/watch.hpp"
#include "formula/spline.hpp"
#include "problem/screening.hpp"
#include "problem/validation.hpp"
#include "text/text.hpp"

namespace htwave {
namespace {

using Kind = Syntax::Kind;

// A unit of work is about the copy of one piece.
constexpr std::size_t max_work = 40'000'000;
constexpr std::size_t work_per_term = 40;
constexpr std::size_t work_per_operation = 10;
constexpr int max_multiplied_power = 32;
/// Up to this many alternatives are written as disjoint cases, which cannot cancel. More would take too many factors.
constexpr std::size_t max_disjoint_cases = 32;
/// If multiplying out makes terms this much larger than their sum, a general term is more accurate.
constexpr double max_cancellation = 1e5;
constexpr int cancellation_samples = 8;
constexpr std::size_t max_angles = 4;          // in a sine or cosine that is multiplied out
constexpr int max_written_sum_dimension = 16;  // of a sum(E, F) that is written out
/// A table in a coefficient that needs more products is fitted, which finds the lower rank that smooth data have.
constexpr std::size_t max_table_products = 32;

/// Why a part of the expression cannot be written as separable terms.
struct Inseparable {
  std::string_view text;
  std::string cause = "does not separate into functions of one coordinate";
};

Polynomial constant_term(Scaled value) { return single_term({}, value); }

bool is_whole(double number) { return number == std::floor(number); }

bool is_logical(const Syntax& node) {
  return node.kind == Kind::conjunction || node.kind == Kind::disjunction || node.kind == Kind::denial;
}

/// Multiplies the inverse powers of a sorted term into one, and checks the limits of a Term.
void combine_inverse_powers(Pieces& pieces, const Syntax& whole) {
  const auto count = [&](Piece::Kind kind) {
    return static_cast<std::size_t>(std::ranges::count(pieces, kind, &Piece::kind));
  };
  if (count(Piece::Kind::sum) > max_sums) {
    throw Inseparable{whole.text, fmt::format("multiplies more than {} sums over i", max_sums)};
  }
  if (count(Piece::Kind::pairs) > 1) throw Inseparable{whole.text, "multiplies two sums over pairs"};
  if (count(Piece::Kind::inverse_power) < 2) return;
  const Piece last = pieces.back();
  pieces.pop_back();
  if (last.function != pieces.back().function || last.offset != pieces.back().offset) {
    throw Inseparable{whole.text, "multiplies negative powers of different sums"};
  }
  pieces.back().power += last.power;
}

class Separation {
 public:
  Separation(const Scope& scope, std::span<const Side> sides, JumpBudget& budget)
      : scope_(scope), sides_(sides), budget_(&budget) {}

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
    if (!scope_.is_load && !scope_.is_coefficient) return std::nullopt;
    std::optional<Polynomial> sum = by_cases(node, power, TableCuts::but_first);
    return sum || !node.has_table ? sum : by_cases(node, power, TableCuts::all);
  }

  std::optional<Polynomial> by_cases(const Syntax& node, double power, TableCuts table_cuts) {
    const std::optional<Cases> cases = cases_of(node, scope_, sides_, *budget_, table_cuts);
    if (!cases) return std::nullopt;
    try {
      Separation between(scope_, sides_, *budget_);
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
    std::optional<Polynomial> cut = scope_.is_coefficient && written.size() > 1 ? by_cases(node) : std::nullopt;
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

  [[nodiscard]] bool fits_whole_point() const {
    return scope_.dim <= max_general_dimension && scope_.parameters == 0 && scope_.time == Scope::Time::absent &&
           scope_.is_load;
  }

  /// Separated, or else as general terms in few coordinates.
  Polynomial local(const Syntax& node) {
    try {
      return cheapest(expand(node), node);
    } catch (Inseparable& failure) {
      if (node.kind == Kind::sum_over_i && node.operands.size() == 1 && names_only_beyond_space(node))
        return by_addends(written_out(node, scope_.dim));
      const bool is_pairs = node.kind == Kind::pairs;
      const Syntax& inner = is_pairs ? node.operands[0] : node;
      const std::vector<int> coordinates = is_pairs ? std::vector{0, 1} : coordinates_of(node, scope_.dim);
      if (std::ssize(coordinates) > max_general_dimension) {
        failure.cause += fmt::format(", which is possible in up to {} coordinates only", max_general_dimension);
        if (scope_.is_coefficient && may_jump(node)) failure.cause += fmt::format("; {}", jump_advice);
        throw;
      }
      if (coordinates.size() < 2) throw;
      const Expression function = charged(point_expression_of(inner, scope_, coordinates));
      if (!is_pairs)
        return single_term({{.kind = Piece::Kind::general, .function = function, .coordinates = coordinates}});
      Polynomial sum;
      for (int i = 0; i < scope_.dim; ++i) {
        for (int j = i + 1; j < scope_.dim; ++j)
          add(sum, {{.kind = Piece::Kind::general, .function = function, .coordinates = {i, j}}}, Scaled(1), node);
      }
      return sum;
    }
  }

  /// Whether prod() or sum() has parameters or the time in it, but no named coordinate in space.
  [[nodiscard]] bool names_only_beyond_space(const Syntax& node) const {
    bool found = false;
    for (const Syntax& operand : node.operands) {
      const std::vector<int> named = coordinates_of(operand, scope_.dim);
      if (!named.empty() && named.front() < scope_.dim) return false;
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
      if (node.operands.size() == 2 && scope_.dim > max_written_sum_dimension) throw;
    }
    charge(work_per_operation * node.text.size() * scope_.dim);
    try {
      return expand(written_out(node, scope_.dim));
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
    Scope plain = scope_;  // the stand-in has no side of its own, on which jumps could be found
    plain.is_load = plain.is_coefficient = false;
    Separation inner(plain, sides, *budget_);
    const Polynomial terms = inner.expand(in_any_coordinate(operand, stand_in));
    charge(inner.work_);
    std::vector<Split> splits;
    for (const auto& [pieces, coefficient] : terms) {
      Pieces rest = pieces;
      const bool has_own = std::erase_if(rest, [&](const Piece& piece) { return piece.coordinate == stand_in; }) > 0;
      splits.push_back({has_own ? charged(named_factors(pieces, scope_.option).at(stand_in)) : 1,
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
    const Polynomial outside = raised(rest, scope_.dim, node);
    if (own == 1) return outside;
    return multiplied(single_term({{.kind = Piece::Kind::product, .function = own}}), outside, node);
  }

  Polynomial factored_sum(const Syntax& node) {
    const Split others = node.operands.size() == 2 ? only_term(node.operands[1], node) : Split{1, constant_term(1)};
    Polynomial sum;
    for (const auto& [own, rest] : split_operand(node.operands[0])) {
      const Pieces summed{{.kind = Piece::Kind::sum, .function = own, .others = others.own}};
      const Polynomial inside = own == 1 && others.own == 1 ? constant_term(scope_.dim) : single_term(summed);
      add(sum, multiplied(inside, rest, node), false, node);
    }
    return multiplied(sum, raised(others.rest, scope_.dim - 1, node), node);
  }

  /// The coordinate i is the first of d - i pairs, and the second of i - 1.
  Polynomial expand_pairs(const Syntax& node) {
    const Expression i = Expression::variable(i_variable);
    Polynomial sum;
    for (const auto& [pieces, coefficient] : expand(node.operands[0])) {
      const std::map<int, Expression> factors = named_factors(pieces, scope_.option);
      if (!pieces.empty() && !pieces.back().has_one_coordinate()) throw Inseparable{node.text};
      if (factors.size() == 2) {
        add(sum, {{.kind = Piece::Kind::pairs, .function = factors.at(0), .others = factors.at(1)}}, coefficient, node);
      } else if (factors.size() == 1) {
        const Expression count = factors.contains(0) ? scope_.dim - i : i - 1;
        add(sum, {{.kind = Piece::Kind::sum, .function = count * factors.begin()->second}}, coefficient, node);
      } else {
        add(sum, Pieces{}, coefficient * Scaled(scope_.dim * (scope_.dim - 1) / 2.0), node);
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
    const Formula whole(point_expression_of(node, scope_));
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
        const Expression factor = point_expression_of(operand, scope_);
        product = within_size_limit(divides ? product / factor : product * factor, scope_.option);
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
    const std::optional<Polynomial> terms = table_terms(node, scope_, scope_.is_load ? max_terms : max_table_products);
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
    std::optional<Additive> parts = additive_form(sum, scope_.option);
    if (!parts || (parts->common && !parts->named.empty() && parts->named.rbegin()->first >= scope_.dim)) return sum;
    if (parts->common) charge(sides_.size() * parts->common->size());
    return centred(*parts, parts->common ? sides_.first(scope_.dim) : sides_).value_or(sum);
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
      if (names_only_beyond_space(node)) return where(written_out(node, scope_.dim), holds);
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

  /// An exponent's terms in one coordinate and in two neighbours, by their first coordinates.
  struct ChainExponent {
    Scaled constant{};
    std::map<int, Expression> own{};
    std::map<int, Expression> bonds{};
  };

  void collect_chain(const Syntax& sum, Scaled multiple, const Syntax& whole, ChainExponent& chain) {
    for (const auto& [own, part] : addends_of(sum)) {
      const Scaled factor = multiple * own;
      const std::vector<int> coordinates = coordinates_of(*part, scope_.dim);
      if (part->kind == Kind::sum_over_i && part->operands.size() == 1) {
        charge(work_per_operation * part->text.size() * scope_.dim);
        collect_chain(written_out(*part, scope_.dim), factor, whole, chain);
      } else if (coordinates.empty()) {
        chain.constant = chain.constant + factor * constant(*part);
      } else if (coordinates.size() == 1) {
        Expression& total = chain.own[coordinates[0]];
        total = total + factor.value() * charged(point_expression_of(*part, scope_, coordinates));
      } else if (coordinates.size() == 2 && coordinates[1] == coordinates[0] + 1 && coordinates[1] < scope_.dim) {
        Expression& total = chain.bonds[coordinates[0]];
        total = total + factor.value() * charged(point_expression_of(*part, scope_, coordinates));
      } else {
        throw Inseparable{whole.text,
                          "does not separate, and its exponent has a term that is neither in one coordinate nor in two "
                          "neighbours in space"};
      }
    }
  }

  /// The bonds share the smooth terms of their coordinates, which may be all that keeps them small.
  Polynomial chain_exponential(const Syntax& node) {
    ChainExponent chain;
    collect_chain(node.operands[0], 1, node, chain);
    Pieces pieces;
    const auto exp = [&](const Expression& exponent) {
      return charged(Expression::of(Operation::exp, {within_size_limit(exponent, scope_.option)}));
    };
    for (const auto& [i, own] : chain.own) {
      const auto count = static_cast<double>(has_condition(own) ? 0 : chain.bonds.count(i - 1) + chain.bonds.count(i));
      if (count == 0) pieces.push_back({.coordinate = i, .function = exp(own)});
      for (int side = 0; side < 2 && count > 0; ++side) {
        if (const auto bond = chain.bonds.find(i - side); bond != chain.bonds.end())
          bond->second = bond->second + own.with(x_variable, Expression::variable(side)) / count;
      }
    }
    for (const auto& [i, bond] : chain.bonds)
      pieces.push_back({.kind = Piece::Kind::bond, .coordinate = i, .function = exp(bond)});
    return single_term(std::move(pieces), scaled_exp(chain.constant.value()));
  }

  Polynomial exponential(const Syntax& node) {
    // Only an initial value has t = 0.
    const bool takes_bonds = (scope_.is_load && !scope_.face) || scope_.time == Scope::Time::zero;
    try {
      return separable_exponential(node);
    } catch (const Inseparable&) {
      if (!takes_bonds || std::ssize(coordinates_of(node, scope_.dim)) <= max_general_dimension) throw;
      return chain_exponential(node);
    }
  }

  Polynomial separable_exponential(const Syntax& node) {
    const Additive exponent = additive(expand(node.operands[0]), node);
    const std::size_t count = exponent.named.size() + (exponent.common ? scope_.dim : 0);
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

  Polynomial raised(const Polynomial& base, double power, const Syntax& whole) {
    if (power == 1) return base;
    if (power == 0) return constant_term(1);
    if (base.empty() && power < 0) refuse("{}: division by {}, which is zero", scope_.option, quote(whole.text));
    if (base.empty()) return {};
    const Rounded coefficient = rounded_power(base.begin()->second, power);
    if (is_admissible(coefficient.value()) && is_admissible(coefficient.error())) {
      const auto raise = [&](const Expression& x) {
        return power == -1 ? 1 / x : Expression::of(Operation::power, {x, power});
      };
      if (std::optional<Pieces> pieces = mapped(base, raise)) return single_term(std::move(*pieces), coefficient);
    }
    if (power < 0) return inverse_power(base, -power, whole);
    if (!is_whole(power)) throw Inseparable{whole.text};
    if (power > max_multiplied_power) {
      throw Inseparable{whole.text, fmt::format("raises a sum to a power above {}", max_multiplied_power)};
    }
    Polynomial result = base;
    for (int k = 1; k < power; ++k) result = multiplied(result, base, whole);
    return result;
  }

  Polynomial inverse_power(const Polynomial& base, double power, const Syntax& whole) {
    const Additive sum = additive(base, whole);
    const double offset = sum.offset.value().value();
    // Without a positive offset the base may well be negative or vanish in a corner, which a general term copes with.
    if (offset <= 0 && fits_whole_point()) throw Inseparable{whole.text};
    const bool has_parameter = !sum.named.empty() && sum.named.rbegin()->first >= scope_.dim;
    const bool is_local =
        sum.common ? scope_.dim <= max_general_dimension : std::ssize(sum.named) <= max_general_dimension;
    if (has_parameter || (is_local && !scope_.is_load)) throw Inseparable{whole.text};
    Expression summand = sum.common.value_or(0) + constant_expression({0, sum.offset.error() / scope_.dim});
    for (const auto& [coordinate, part] : sum.named) {
      const Expression is_meant =
          Expression::of(Operation::equal, {Expression::variable(i_variable), coordinate + 1.0});
      summand = within_size_limit(summand + choice(is_meant, part, 0), scope_.option);
    }
    return single_term(
        {{.kind = Piece::Kind::inverse_power, .function = charged(summand), .offset = offset, .power = power}});
  }

  /// Applies a multiplicative function to a single product, leaving out its coefficient. The factors of one
  /// coordinate stay together: their product may be positive though they are not.
  std::optional<Pieces> mapped(const Polynomial& argument, const std::function<Expression(const Expression&)>& map) {
    if (argument.size() != 1) return std::nullopt;
    const Pieces& originals = argument.begin()->first;
    if (!originals.empty() && originals.back().kind > Piece::Kind::product) return std::nullopt;
    Pieces pieces;
    for (const auto& [coordinate, factor] : named_factors(originals, scope_.option))
      pieces.push_back({.coordinate = coordinate, .function = charged(map(factor))});
    if (const Expression common = common_factor(originals, scope_.option); common != 1)
      pieces.push_back({.kind = Piece::Kind::product, .function = charged(map(common))});
    return pieces;
  }

  Polynomial multiplied(const Polynomial& a, const Polynomial& b, const Syntax& whole) {
    Polynomial product;
    for (const auto& [left, left_coefficient] : a) {
      for (const auto& [right, right_coefficient] : b) {
        Pieces pieces;
        pieces.reserve(left.size() + right.size());
        std::merge(left.begin(), left.end(), right.begin(), right.end(), std::back_inserter(pieces));
        combine_inverse_powers(pieces, whole);
        add(product, pieces, left_coefficient * right_coefficient, whole);
        if (product.size() > std::max({max_terms, a.size(), b.size()}))
          throw Inseparable{whole.text, fmt::format("has more than {} terms", max_terms)};
      }
    }
    return product;
  }

  void add(Polynomial& sum, const Polynomial& terms, bool negated, const Syntax& whole) {
    for (const auto& [pieces, coefficient] : terms) add(sum, pieces, negated ? -coefficient : coefficient, whole);
  }

  void add(Polynomial& sum, const Pieces& pieces, const Rounded& coefficient, const Syntax& whole) {
    charge(work_per_term + 4 * pieces.size());
    if (!is_admissible(coefficient.value())) {
      refuse("{}: a constant in {} is outside the range from 1e-1000000 to 1e1000000", scope_.option,
             quote(whole.text));
    }
    const auto entry = sum.try_emplace(pieces).first;
    if ((entry->second += coefficient).is_zero()) sum.erase(entry);
    if (sum.size() > max_written_terms)
      refuse("{}: {} has more than {} terms; collect them in sum(), prod() or pairs()", scope_.option,
             quote(whole.text), max_written_terms);
  }

  Additive additive(const Polynomial& polynomial, const Syntax& whole) const {
    if (std::optional<Additive> sum = additive_form(polynomial, scope_.option)) return *sum;
    if (whole.beyond_double) throw Inseparable{whole.text, "has a constant outside the range of a double"};
    throw Inseparable{whole.text};
  }

  Scaled constant(const Syntax& node) {
    if (!node.value) charge(work_per_operation * node.text.size());
    return constant_value(node, scope_);
  }

  Expression function_of(const Syntax& node) { return charged(expression_of(node, scope_)); }

  Expression function_over_i(const Syntax& node, int operand) {
    if (node.operands[operand].coordinate != Syntax::no_coordinate)
      throw Inseparable{node.text, "names a coordinate besides x"};
    return function_of(node.operands[operand]);
  }

  /// Equal functions become one object, which makes comparing them quick.
  Expression charged(const Expression& function) {
    charge(work_per_operation * function.size());
    return *functions_.insert(function).first;
  }

  void charge(std::size_t work) {
    poll_limits();
    work_ += work;
    if (work_ > max_work) {
      refuse("{}: the expression is beyond the limit of size once it is multiplied out; write it with prod() and sum()",
             scope_.option);
    }
  }

  Scope scope_;
  std::span<const Side> sides_;
  JumpBudget* budget_;
  std::set<Expression> functions_;
  std::size_t work_ = 0;
};

}  // namespace

std::vector<Addend> addends_of(const Syntax& root) {
  std::vector<Addend> found;
  std::vector<Addend> open{{1, &root}};
  while (!open.empty()) {
    auto [factor, node] = open.back();
    open.pop_back();
    const auto varies = [](const Syntax& operand) {
      return !operand.value || (operand.joint == "/" && operand.value->mantissa() == 0);
    };
    const auto varying = std::ranges::find_if(node->operands, varies);
    const bool is_multiple =
        node->kind == Kind::product && std::ranges::count_if(node->operands, varies) == 1 && varying->joint != "/";
    if (node->coordinate != Syntax::many_coordinates ||
        !(is_multiple || node->kind == Kind::sum || node->kind == Kind::parentheses || node->kind == Kind::negation)) {
      found.push_back({factor, node});
    } else if (is_multiple) {
      for (const Syntax& operand : node->operands) {
        if (operand.value) factor = operand.joint == "/" ? factor / *operand.value : factor * *operand.value;
      }
      open.push_back({factor, &*varying});
    } else {
      for (auto operand = node->operands.rbegin(); operand != node->operands.rend(); ++operand)
        open.push_back({operand->joint == "-" || node->kind == Kind::negation ? -factor : factor, &*operand});
    }
  }
  return found;
}

std::vector<Addend> summands_of(const Syntax& root, const Scope& scope, std::span<const Side> sides) {
  std::vector<Addend> addends = addends_of(root);
  const auto is_constant_or_joint_jump = [](const Addend& addend) {
    return addend.node->value || (addend.node->coordinate == Syntax::many_coordinates && may_jump(*addend.node));
  };
  JumpBudget budget;
  if (addends.size() > 1 && std::ranges::all_of(addends, is_constant_or_joint_jump) &&
      cases_of(root, scope, sides, budget))
    return {{1, &root}};
  return addends;
}

Polynomial separate(const Syntax& root, const Scope& scope, std::span<const Side> sides) {
  try {
    JumpBudget budget;
    return Separation(scope, sides, budget).expand_terms(root);
  } catch (const Inseparable& failure) {
    refuse("{}: {} {}", scope.option, quote(failure.text), failure.cause);
  }
}

}  // namespace htwave
