#include "algebra/syntax.hpp"

#include <algorithm>
#include <cmath>
#include <iterator>
#include <numeric>
#include <set>
#include <string>

#include "algebra/arithmetic.hpp"
#include "algebra/formula.hpp"

namespace htwave {
namespace {

using Kind = Syntax::Kind;

std::optional<Scaled> fold_call(const Syntax& call) {
  const Scaled first = call.operands.front().value.value_or(0);
  const Scaled last = call.operands.back().value.value_or(0);
  if (call.function == "sqrt" && !first.fits_double()) return scaled_power(first, 0.5);
  if (!first.fits_double() || !last.fits_double()) return std::nullopt;
  if (call.function == "exp") return scaled_exp(first.value());
  std::vector<Expression> arguments;
  arguments.reserve(call.operands.size());
  for (const Syntax& operand : call.operands) arguments.emplace_back(operand.value.value_or(0).value());
  return combined(call, arguments).value();
}

Scaled fold_sum(const Syntax& sum) {
  Rounded total;
  Scaled plain;
  for (const Syntax& operand : sum.operands) {
    const Scaled value = operand.joint == "-" ? -operand.value.value_or(0) : operand.value.value_or(0);
    total += value;
    plain = plain + value;
  }
  // The plain sum stands unless it has lost digits, so that a box's ends are the doubles that other programs compute.
  constexpr double harmless = 1e-13;
  return total.is_zero() ? 0 : (abs(plain - total.value()) < harmless * abs(plain) ? plain : total.value());
}

/// The value of a node whose operands are all constants. Logic is left to Expression.
std::optional<Scaled> fold(const Syntax& node) {
  const Scaled first = node.operands.front().value.value_or(0);
  const Scaled last = node.operands.back().value.value_or(0);
  switch (node.kind) {
    case Kind::call:
      return fold_call(node);
    case Kind::sum:
      return fold_sum(node);
    case Kind::parentheses:
      return first;
    case Kind::negation:
      return -first;
    case Kind::power:
      return last.fits_double() ? std::optional(scaled_power(first, last.value())) : std::nullopt;
    case Kind::product:
      return std::accumulate(
          node.operands.begin(), node.operands.end(), Scaled(1), [](Scaled product, const Syntax& next) {
            return next.joint == "/" ? product / next.value.value_or(0) : product * next.value.value_or(0);
          });
    default:
      return std::nullopt;
  }
}

}  // namespace

void Definitions::warn(const std::string& message) {
  constexpr std::size_t most_warnings = 10;
  if (warnings.size() < most_warnings && std::ranges::count(warnings, message) == 0) warnings.push_back(message);
}

void derive_from_operands(Syntax& node) {
  bool constant = !node.operands.empty();
  node.has_table = node.table != nullptr;
  for (const Syntax& operand : node.operands) {
    constant = constant && operand.value;
    node.has_table = node.has_table || operand.has_table;
    node.beyond_double = node.beyond_double || operand.beyond_double;
    if (operand.coordinate == Syntax::no_coordinate || operand.coordinate == node.coordinate) continue;
    node.coordinate = node.coordinate == Syntax::no_coordinate ? operand.coordinate : Syntax::many_coordinates;
  }
  if (constant && node.kind != Kind::pairs) node.value = fold(node);
  // A constant such as 1/(d-1) may stand in a branch that is never taken.
  if (node.value && !std::isfinite(node.value->mantissa())) node.value.reset();
  if (node.value) node.beyond_double = !node.value->fits_double();
}

std::vector<int> coordinates_of(const Syntax& node, int dim) {
  if (node.coordinate >= 0) return {node.coordinate};
  std::set<int> found;
  if (node.kind == Kind::prod_over_i || node.kind == Kind::sum_over_i || node.kind == Kind::pairs) {
    for (int i = 0; i < dim; ++i) found.insert(found.end(), i);
  }
  for (const Syntax& operand : node.operands)
    std::ranges::copy(coordinates_of(operand, dim), std::inserter(found, found.end()));
  return {found.begin(), found.end()};
}

}  // namespace htwave
