#include "algebra/syntax_range.hpp"

#include "algebra/cases.hpp"
#include "algebra/rewriting.hpp"
#include "formula/encloser.hpp"
#include "formula/extrema.hpp"

namespace htwave {
namespace {

using Kind = Syntax::Kind;

constexpr double range_accuracy = 1e-4;
constexpr std::array boxes_per_side{1, 1, 128, 24};  // by the number of coordinates

Range enclosure(const Expression& expression, const Box& box) { return Encloser(expression).values(box).range; }

}  // namespace

Range SyntaxRanges::along(const Expression& function, int coordinate) {
  const Side& side = sides_[coordinate];
  const auto [entry, is_new] = known_.try_emplace({function, side.lower, side.upper});
  if (is_new) {
    entry->second = {minimum_of(function, side.lower, side.upper, range_accuracy).bound,
                     -minimum_of(-function, side.lower, side.upper, range_accuracy).bound};
  }
  return entry->second;
}

Range SyntaxRanges::over_i(const Syntax& node) {
  if (std::ranges::any_of(node.operands,
                          [](const Syntax& operand) { return operand.coordinate != Syntax::no_coordinate; }))
    return node.operands.size() == 1 ? as_written(written_out(node, scope_.dim)) : Range::whole();
  const Expression function = expression_of(node.operands[0], scope_);
  const Expression others = node.kind == Kind::prod_over_i
                                ? function
                                : (node.operands.size() == 2 ? expression_of(node.operands[1], scope_) : 1);
  Range product = 1.0;
  Range sum = 0.0;
  for (int i = 0; i < scope_.dim; ++i) {
    const Range other = along(others.with(i_variable, i + 1), i);
    sum = sum * other + product * along(function.with(i_variable, i + 1), i);
    product *= other;
  }
  return node.kind == Kind::prod_over_i ? product : sum;
}

Range SyntaxRanges::as_written(const Syntax& node) {
  if (node.value) return node.value->value();
  if (node.kind == Kind::prod_over_i || node.kind == Kind::sum_over_i) return over_i(node);
  if (node.coordinate != Syntax::many_coordinates)
    return along(expression_of(node, scope_), std::max(node.coordinate, 0));
  if (node.kind == Kind::pairs) {
    Side all = sides_[0];
    for (const Side& side : sides_.first(scope_.dim))
      all = {std::min(all.lower, side.lower), std::max(all.upper, side.upper)};
    const std::vector<Side> both(2, all);
    return SyntaxRanges(scope_, both).as_written(node.operands[0]) * (scope_.dim * (scope_.dim - 1) / 2.0);
  }
  if (node.kind == Kind::sum || node.kind == Kind::product) {
    Range result = as_written(node.operands[0]);
    for (const Syntax& operand : std::span(node.operands).subspan(1)) {
      const Operation operation = node.kind == Kind::sum
                                      ? (operand.joint == "-" ? Operation::subtract : Operation::add)
                                      : (operand.joint == "/" ? Operation::divide : Operation::multiply);
      result = values_of(operation, {result}, {as_written(operand)}).range;
    }
    return result;
  }
  if (std::ssize(node.operands) > variable_count) return node.kind == Kind::call ? Range::whole() : Range(0.0, 1.0);
  Box box{};
  std::vector<Expression> operands;
  for (const Syntax& operand : node.operands) {
    box.at(operands.size()) = as_written(operand);
    operands.push_back(operand.value ? operand.value->value()
                                     : Expression::variable(static_cast<int>(operands.size())));
  }
  return enclosure(combined(node, operands), box);
}

Range SyntaxRanges::of(const Syntax& node) {
  const Range written = as_written(node);
  const std::optional<Cases> cases = cases_of(node, scope_, sides_, budget_);
  if (!cases) return written;
  Range all = Range::empty();
  cases->each([&](const Syntax& rest) {
    const bool is_enclosed = !rest.beyond_double && (rest.value || rest.text.size() <= max_formula_length ||
                                                     rest.coordinate == Syntax::many_coordinates);
    const Range own = is_enclosed ? as_written(rest) : Range::whole();
    all = hull(all, empty(own) ? Range::whole() : own);
  });
  return overlap(written, all) ? intersect(written, all) : written;
}

Range SyntaxRanges::tight(const Syntax& node) {
  const Range whole = of(node);
  const std::vector<int> coordinates = coordinates_of(node, scope_.dim);
  if (coordinates.size() < 2 || coordinates.size() >= boxes_per_side.size() || node.text.size() > max_formula_length)
    return whole;
  Encloser encloser(point_expression_of(node, scope_, coordinates));
  const int count = boxes_per_side.at(coordinates.size());
  Range all = Range::empty();
  for (int number = 0; number < std::pow(count, coordinates.size()); ++number) {
    Box box{};
    for (int k = 0, rest = number; k < std::ssize(coordinates); ++k, rest /= count) {
      const Side& side = sides_[coordinates[k]];
      const auto edge = [&](int step) { return std::lerp(side.lower, side.upper, static_cast<double>(step) / count); };
      box.at(k) = {edge(rest % count), edge(rest % count + 1)};
    }
    all = hull(all, encloser.values(box).range);
  }
  return intersect(whole, all);
}

}  // namespace htwave
