#include "algebra/cases.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>
#include <set>

#include "algebra/rewriting.hpp"
#include "core/watch.hpp"
#include "formula/spline.hpp"

namespace htwave {
namespace {

using Kind = Syntax::Kind;

constexpr std::size_t most_compared_addends = 16;

bool runs_over_coordinates(const Syntax& node) {
  return node.kind == Kind::prod_over_i || node.kind == Kind::sum_over_i || node.kind == Kind::pairs;
}

bool takes_sign(const Syntax& node) { return node.function == "sign" || node.function == "heaviside"; }
bool rounds(const Syntax& node) {
  return node.function == "floor" || node.function == "ceil" || node.function == "rint";
}
bool is_jump(const Syntax& node) { return node.kind == Kind::comparison || takes_sign(node) || rounds(node); }
bool has_cells(const Syntax& node) { return node.table && node.table->degree() == 0; }

/// Whether only the states of switches enter a node.
bool is_stepwise(const Syntax& node) {
  if (runs_over_coordinates(node) || node.kind == Kind::coordinate) return false;
  return is_jump(node) || std::ranges::all_of(node.operands, is_stepwise);
}

bool is_zero(const Syntax& node) { return node.value && node.value->mantissa() == 0; }

const Syntax& unwrapped(const Syntax& node) {
  return node.kind == Kind::parentheses ? unwrapped(node.operands[0]) : node;
}

/// A node with the same sign, in which each factor of a product has given way to its own sign.
Syntax with_signs(const Syntax& node) {
  if (node.coordinate >= 0) return in_place_of(node, Kind::call, {joined_by({}, node)}, "sign");
  const bool multiplies = node.kind == Kind::product || node.kind == Kind::negation || node.kind == Kind::parentheses;
  if (node.value || !multiplies) return node;
  std::vector<Syntax> operands;
  for (const Syntax& operand : node.operands) operands.push_back(with_signs(operand));
  return in_place_of(node, node.kind, std::move(operands));
}

/// Writes max(a, b) < c as a < c && b < c, and a * b < 0 as sign(a) * sign(b) < 0. Likewise for their relatives.
Syntax split_comparison(const Syntax& node) {
  if (node.coordinate != Syntax::many_coordinates) return node;
  const std::string_view relation = node.operands[1].joint;
  for (int side = 0; side < 2; ++side) {
    const Syntax& own = unwrapped(node.operands[side]);
    const auto with = [&](Syntax replacement) {
      std::vector<Syntax> operands = node.operands;
      operands[side] = joined_by(node.operands[side].joint, std::move(replacement));
      return in_place_of(node, Kind::comparison, std::move(operands));
    };
    if ((own.function == "max" || own.function == "min") && relation != "==" && relation != "!=" &&
        node.operands[1 - side].value) {
      std::vector<Syntax> parts;
      for (const Syntax& argument : own.operands) parts.push_back(split_comparison(with(argument)));
      const bool is_below = relation.starts_with('<') == (side == 0);
      return in_place_of(node, is_below == (own.function == "max") ? Kind::conjunction : Kind::disjunction,
                         std::move(parts));
    }
    if (is_zero(node.operands[1 - side])) return with(with_signs(own));
  }
  return node;
}

/// Cuts one formula. Its members throw OutOfBudget.
class Cutter {
 public:
  struct OutOfBudget {};

  Cutter(const Scope& scope, JumpBudget& budget, TableCuts table_cuts)
      : scope_(scope), budget_(&budget), table_cuts_(table_cuts) {}

  std::optional<Cases> run(const Syntax& node, std::span<const Side> sides) {
    formula_ = exposed(node);
    find_switches(formula_);
    for (auto& [i, axis] : cases_.axes) {
      std::optional<std::vector<Region>> regions = regions_of(axis.switches, sides[i], *budget_);
      if (!regions) return std::nullopt;
      axis.regions = std::move(*regions);
    }
    if (cases_.axes.empty()) return std::nullopt;
    cases_.whole = cut();
    return std::move(cases_);
  }

 private:
  /// The first operand of a node may give way to `sign` times the state of a switch, if a comparison's second is 0.
  struct Use {
    std::size_t number = 0;
    double sign = 1;
  };
  /// A formula with the states that are known, and the first coordinate whose states it still needs.
  struct Remainder {
    Syntax node;
    std::optional<int> open{};
  };

  void spend(std::size_t work) {
    poll_limits();
    if (!budget_->spend(work)) throw OutOfBudget{};
  }

  /// The same function, with as many of its jumps as possible in nodes of a single coordinate.
  Syntax exposed(const Syntax& node) {
    spend(1);
    const bool is_written_out = node.kind != Kind::pairs && node.operands.size() == 1 && may_jump(node);
    if (node.value || node.operands.empty() || (runs_over_coordinates(node) && !is_written_out)) return node;
    std::vector<Syntax> operands;
    if (runs_over_coordinates(node)) {
      const bool adds = node.kind == Kind::sum_over_i;
      for (int i = 0; i < scope_.dim; ++i)
        operands.push_back(joined_by(adds ? "+" : "*", exposed(in_coordinate(node.operands[0], i))));
      return in_place_of(node, adds ? Kind::sum : Kind::product, std::move(operands));
    }
    for (const Syntax& operand : node.operands) operands.push_back(exposed(operand));
    if (takes_sign(node) && operands[0].coordinate == Syntax::many_coordinates) operands[0] = with_signs(operands[0]);
    Syntax result = in_place_of(node, node.kind, std::move(operands), node.function);
    return node.kind == Kind::comparison ? split_comparison(result) : result;
  }

  void find_switches(const Syntax& node) {
    if (runs_over_coordinates(node)) return;
    if (has_cells(node)) return find_cell_switches(node);
    const auto arguments = std::span(node.operands).first(node.kind == Kind::comparison ? 2 : (is_jump(node) ? 1 : 0));
    if (node.coordinate < 0 || std::ranges::all_of(arguments, is_stepwise)) {
      for (const Syntax& operand : node.operands) find_switches(operand);
      return;
    }
    Switch own{expression_of(arguments[0], scope_), rounds(node)};
    double sign = 1;
    if (node.function == "rint") own.level = own.level + 0.5;
    if (node.function == "ceil") own.level = -own.level;
    if (node.function == "ceil") sign = -1;
    if (node.kind == Kind::comparison) {  // a < b and b > a share their switch
      const Expression second = expression_of(arguments[1], scope_);
      sign = own.level < second ? 1 : -1;
      own.level = sign > 0 ? own.level - second : second - own.level;
    }
    uses_[&node] = {number_of(own, node.coordinate), sign};
  }

  std::size_t number_of(const Switch& own, int coordinate) {
    std::vector<Switch>& known = cases_.axes[coordinate].switches;
    const auto [entry, is_new] = numbers_.try_emplace({coordinate, own}, known.size());
    if (is_new) known.push_back(own);
    return entry->second;
  }

  /// The state of an argument of a table is the number of its cell.
  void find_cell_switches(const Syntax& call) {
    const std::vector<int> coordinates = coordinates_of(call, scope_.dim);
    for (int i = 0; i < std::ssize(call.operands); ++i) {
      const Syntax& argument = call.operands[i];
      if (argument.coordinate < 0 || (table_cuts_ == TableCuts::but_first && argument.coordinate == coordinates[0])) {
        find_switches(argument);
        continue;
      }
      const Spline::Knots& edges = call.table->knots(i);
      spend(edges.size());
      std::vector<double> numbers(edges.size() - 1);
      std::iota(numbers.begin(), numbers.end(), 0);
      const Expression cell = Expression::tabulated(std::make_shared<const Spline>(0, std::vector(1, edges), numbers),
                                                    std::array{expression_of(argument, scope_)});
      cells_[&argument] = {number_of({cell, true}, argument.coordinate), &edges};
    }
  }

  Case cut() {
    Remainder rest = remainder(formula_);
    if (!rest.open) return {std::move(rest.node)};
    Case result{.coordinate = *rest.open};
    for (const Region& region : cases_.axes.at(result.coordinate).regions) {
      states_[result.coordinate] = &region;
      result.by_region.push_back(cut());
    }
    states_.erase(result.coordinate);
    return result;
  }

  /// An alternative that is not taken, and the factors beside a zero, are not looked at; they may be undefined.
  Remainder remainder(const Syntax& node) {
    spend(1);
    const auto number = [&](Scaled value) {
      return Syntax{.text = node.text, .joint = node.joint, .value = value, .beyond_double = !value.fits_double()};
    };
    if (node.value) return {number(*node.value)};
    if (const auto cell = cells_.find(&node); cell != cells_.end()) {
      if (!states_.contains(node.coordinate)) return {{.coordinate = node.coordinate}, node.coordinate};
      const auto [which, edges] = cell->second;
      return {number(edges->at(static_cast<std::size_t>(states_.at(node.coordinate)->at(which))))};
    }
    if (node.operands.empty() || runs_over_coordinates(node)) return {node};
    std::vector<Syntax> operands;
    if (const auto use = uses_.find(&node); use != uses_.end()) {
      if (!states_.contains(node.coordinate)) return {{.coordinate = node.coordinate}, node.coordinate};
      operands.push_back(number(use->second.sign * states_.at(node.coordinate)->at(use->second.number)));
      if (node.kind == Kind::comparison) operands.push_back(joined_by(node.operands[1].joint, number(0)));
    }
    std::optional<int> open;
    for (const Syntax& original : std::span(node.operands).subspan(operands.size())) {
      auto [operand, own] = remainder(original);
      if (node.kind == Kind::choice && operands.empty() && operand.value) {
        Remainder taken = remainder(node.operands[is_zero(operand) ? 2 : 1]);
        return {joined_by(node.joint, std::move(taken.node)), taken.open};
      }
      const bool multiplies = node.kind == Kind::conjunction || (node.kind == Kind::product && original.joint != "/");
      if (multiplies && is_zero(operand)) return {number(0)};
      if (node.kind == Kind::disjunction && operand.value && !is_zero(operand)) return {number(1)};
      if (own) open = std::min(open.value_or(*own), *own);
      operands.push_back(joined_by(original.joint, std::move(operand)));
    }
    if (open) return {{.coordinate = Syntax::many_coordinates}, open};
    Syntax result = simplified(in_place_of(node, node.kind, std::move(operands), node.function));
    return {result.value ? number(*result.value) : std::move(result)};
  }

  static void add_addends(const Syntax& node, bool is_negated, std::vector<Syntax>& addends) {
    if (unwrapped(node).kind != Kind::sum || node.value)
      return addends.push_back(joined_by(is_negated ? "-" : "+", node));
    for (const Syntax& operand : unwrapped(node).operands)
      add_addends(operand, is_negated != (operand.joint == "-"), addends);
  }

  /// A case of a + (b - a) * condition is b, and then has the range and the coordinates of b.
  [[nodiscard]] Syntax without_opposites(Syntax sum) const {
    std::vector<Syntax> addends;
    add_addends(sum, false, addends);
    if (addends.size() > most_compared_addends) return sum;
    const auto cancel = [&](const Syntax& a, const Syntax& b) {
      return a.joint != b.joint && a.coordinate >= 0 && a.coordinate == b.coordinate && a.text == b.text &&
             !a.beyond_double && expression_of(a, scope_) == expression_of(b, scope_);
    };
    std::vector<Syntax> kept{{.text = sum.text, .value = Scaled(0)}};
    for (const Syntax& addend : addends) {
      const auto other = std::ranges::find_if(kept, [&](const Syntax& own) { return cancel(own, addend); });
      if (other == kept.end())
        kept.push_back(addend);
      else
        kept.erase(other);
    }
    return kept.size() > addends.size() ? sum : in_place_of(sum, Kind::sum, std::move(kept));
  }

  /// With logic on constants carried out, and without the zeros of a sum and the ones of a product.
  [[nodiscard]] Syntax simplified(Syntax node) const {
    if (node.kind == Kind::sum && !node.value) node = without_opposites(std::move(node));
    if (!node.value && node.coordinate == Syntax::no_coordinate) {
      if (const double value = expression_of(node, scope_).value(); std::isfinite(value)) node.value = value;
    }
    if (node.value || (node.kind != Kind::sum && node.kind != Kind::product)) return node;
    const Scaled neutral = node.kind == Kind::sum ? 0 : 1;
    const auto is_neutral = [&](const Syntax& part) { return part.value && (*part.value - neutral).mantissa() == 0; };
    // The first operand has no joint of its own, so it stays if the next one subtracts or divides.
    node.operands.erase(std::remove_if(node.operands.begin() + 1, node.operands.end(), is_neutral),
                        node.operands.end());
    if (node.operands.size() > 1 && is_neutral(node.operands[0]) && node.operands[1].joint != "-" &&
        node.operands[1].joint != "/")
      node.operands.erase(node.operands.begin());
    return node.operands.size() == 1 ? joined_by(node.joint, std::move(node.operands[0])) : node;
  }

  const Scope& scope_;
  JumpBudget* budget_;
  TableCuts table_cuts_;
  Syntax formula_;
  Cases cases_;
  std::map<std::pair<int, Switch>, std::size_t> numbers_;  // among the switches of a coordinate
  std::map<const Syntax*, Use> uses_;
  std::map<const Syntax*, std::pair<std::size_t, const Spline::Knots*>> cells_;  // an argument's switch, and its edges
  std::map<int, const Region*> states_;
};

void visit_case(const Case& own, const std::function<void(const Syntax&)>& visit) {
  if (own.by_region.empty()) visit(own.rest);
  for (const Case& part : own.by_region) visit_case(part, visit);
}

/// Which of a term's coefficients in the regions of a coordinate needs no condition. If one is zero, it is that one.
enum class Background { smallest, largest, first };

/// Adds a term whose coefficient depends on the region, as the background plus one difference for each other value.
void add_by_region(const Pieces& pieces, const std::vector<Rounded>& coefficients, int coordinate,
                   const Cases::Axis& axis, Background rule, Polynomial& sum) {
  const auto magnitude = [](const Rounded& number) { return abs(number.value()); };
  const auto smallest = std::ranges::min_element(coefficients, std::less(), magnitude);
  const auto largest = std::ranges::max_element(coefficients, std::less(), magnitude);
  const Rounded& background = rule == Background::smallest || smallest->value().mantissa() == 0
                                  ? *smallest
                                  : (rule == Background::largest ? *largest : coefficients.front());
  std::vector<bool> is_done(coefficients.size());
  for (std::size_t r = 0; r < coefficients.size(); ++r) {
    if (is_done[r]) continue;
    poll_limits();
    const Scaled value = coefficients[r].value();
    std::vector<bool> chosen(coefficients.size());
    Scaled error;
    for (std::size_t s = r; s < coefficients.size(); ++s) {
      if ((coefficients[s].value() - value).mantissa() != 0) continue;
      chosen[s] = is_done[s] = true;
      error = std::max(error, coefficients[s].error());
    }
    Pieces term = pieces;
    Rounded coefficient(value, error);
    if ((value - background.value()).mantissa() != 0) {
      const Piece condition{Piece::Kind::condition, coordinate, condition_for(axis.switches, axis.regions, chosen)};
      term.insert(std::ranges::upper_bound(term, condition), condition);
      coefficient += -background;
    }
    if (value.mantissa() != 0) sum[term] += coefficient;
  }
}

/// `next` runs over the polynomials of the cases, in their order.
Polynomial joined_case(const Cases& cases, const Case& own, std::vector<Polynomial>::const_iterator& next,
                       Background rule) {
  if (own.by_region.empty()) return *next++;
  std::map<Pieces, std::vector<Rounded>> terms;
  for (std::size_t r = 0; r < own.by_region.size(); ++r) {
    for (const auto& [pieces, coefficient] : joined_case(cases, own.by_region[r], next, rule))
      terms.try_emplace(pieces, own.by_region.size()).first->second[r] = coefficient;
  }
  Polynomial sum;
  for (const auto& [pieces, coefficients] : terms)
    add_by_region(pieces, coefficients, own.coordinate, cases.axes.at(own.coordinate), rule, sum);
  std::erase_if(sum, [](const auto& term) { return term.second.is_zero(); });
  return sum;
}

}  // namespace

void Cases::each(const std::function<void(const Syntax&)>& visit) const { visit_case(whole, visit); }

Polynomial Cases::joined(const std::function<Polynomial(const Syntax&)>& expand) const {
  std::vector<Polynomial> expanded;
  each([&](const Syntax& rest) { expanded.push_back(expand(rest)); });
  std::optional<Polynomial> best;
  for (const Background rule : {Background::smallest, Background::largest, Background::first}) {
    auto next = expanded.cbegin();
    Polynomial sum = joined_case(*this, whole, next, rule);
    if (!best || cost_of(sum) < cost_of(*best)) best = std::move(sum);
  }
  return std::move(best).value_or(Polynomial{});
}

std::optional<Cases> cases_of(const Syntax& node, const Scope& scope, std::span<const Side> sides, JumpBudget& budget,
                              TableCuts table_cuts) {
  if (node.coordinate != Syntax::many_coordinates || !may_jump(node)) return std::nullopt;
  try {
    return Cutter(scope, budget, table_cuts).run(node, sides);
  } catch (const Cutter::OutOfBudget&) {
    return std::nullopt;
  } catch (const Error& error) {  // a case that occurs nowhere may be beyond a limit
    if (error.kind() != Error::Kind::input) throw;
    return std::nullopt;
  }
}

bool may_jump(const Syntax& node) {
  return !node.value && (is_jump(node) || has_cells(node) || std::ranges::any_of(node.operands, may_jump));
}

std::size_t cost_of(const Polynomial& polynomial) {
  std::set<Pieces> factors;
  for (const auto& [pieces, coefficient] : polynomial) {
    std::map<int, Pieces> by_coordinate;
    for (const Piece& piece : pieces)
      by_coordinate[piece.has_one_coordinate() ? piece.coordinate : -1].push_back(piece);
    for (auto& [coordinate, own] : by_coordinate) factors.insert(std::move(own));
  }
  return polynomial.size() + factors.size();
}

}  // namespace htwave
