#include "formula/expression.hpp"

#include <algorithm>
#include <bit>
#include <boost/container_hash/hash.hpp>
#include <tuple>
#include <vector>

#include "core/watch.hpp"
#include "formula/spline.hpp"

namespace htwave {

struct Expression::Node {
  Operation operation = Operation::constant;
  double value = 0;
  double radius = 0;
  std::vector<Expression> operands{};
  std::shared_ptr<const Spline> table{};
  // These follow from the above.
  std::size_t hash = 0;
  std::size_t size = 1;
  int depth = 0;
  unsigned variables = 0;
  bool is_condition = false;
  bool has_table = false;

  [[nodiscard]] auto key() const {
    return std::tuple(hash, operation, std::bit_cast<std::uint64_t>(value), std::bit_cast<std::uint64_t>(radius));
  }
};

Expression::Expression(Node node) {
  poll_limits();
  constexpr std::size_t largest_size = std::size_t{1} << 40;
  boost::hash_combine(node.hash, static_cast<int>(node.operation));
  boost::hash_combine(node.hash, std::bit_cast<std::uint64_t>(node.value));
  node.has_table = node.table != nullptr;
  if (node.table) boost::hash_combine(node.hash, node.table->hash());
  if (node.operation == Operation::variable) node.variables = 1U << static_cast<int>(node.value);
  for (const Expression& operand : node.operands) {
    boost::hash_combine(node.hash, operand.node_->hash);
    node.size = std::min(node.size + operand.size(), largest_size);
    node.depth = std::max(node.depth, operand.depth() + 1);
    node.variables |= operand.node_->variables;
    node.has_table = node.has_table || operand.has_table();
  }
  if (node.operation == Operation::select) {
    node.is_condition = node.operands[1].is_condition() && node.operands[2].is_condition();
  } else if (node.operation == Operation::constant) {
    node.is_condition = node.radius == 0 && (node.value == 0 || node.value == 1);
  } else {
    node.is_condition = is_comparison(node.operation);
  }
  node_ = std::make_shared<const Node>(std::move(node));
}

Expression::Expression(double value) : Expression(Node{.value = value}) {}

Expression Expression::uncertain(double value, double radius) {
  return Expression(Node{.value = value, .radius = radius});
}

Expression Expression::variable(int number) {
  return Expression(Node{.operation = Operation::variable, .value = static_cast<double>(number)});
}

Expression Expression::of(Operation operation, std::initializer_list<Expression> operands) {
  return simplified(operation, operands);
}

// A number that picks one slice gives way to it, so that equal slices are equal expressions.
Expression Expression::tabulated(std::shared_ptr<const Spline> table, std::span<const Expression> operands) {
  std::vector<Expression> own(operands.begin(), operands.end());
  if (std::ranges::all_of(own, &Expression::is_number))
    return (*table)({own.front().value(), own[own.size() / 2].value(), own.back().value()});
  for (int i = 0; i < table->arguments(); ++i) {
    const std::optional<std::size_t> k = own[i].is_number() ? table->slice_at(i, own[i].value()) : std::nullopt;
    if (!k) continue;
    own.erase(own.begin() + i);
    return tabulated(std::make_shared<const Spline>(table->slice(i, *k)), own);
  }
  const auto is_defined = [](const Expression& operand) { return operand.operation() == Operation::variable; };
  if (const std::optional<double> value = table->constant(); value && std::ranges::all_of(own, is_defined))
    return *value;
  return Expression(Node{.operation = Operation::table, .operands = std::move(own), .table = std::move(table)});
}

Expression Expression::simplified(Operation operation, std::span<const Expression> operands) {
  const auto is = [&](int k, double number) { return operands[k].is_number() && operands[k].value() == number; };
  if (operation == Operation::select && operands[0].is_number()) return operands[is(0, 0) ? 2 : 1];
  if (std::ranges::all_of(operands, &Expression::is_number))
    return value_of(operation, operands.front().value(), operands.back().value());
  const bool adds = operation == Operation::add;
  const bool multiplies = operation == Operation::multiply;
  if ((adds && is(0, 0)) || (multiplies && is(0, 1))) return operands[1];
  if ((adds || operation == Operation::subtract) && is(1, 0)) return operands[0];
  if ((multiplies || operation == Operation::divide || operation == Operation::power) && is(1, 1)) return operands[0];
  // Interval arithmetic does not see that two operands are the same number.
  if (multiplies && operands[0] == operands[1]) return of(Operation::power, {operands[0], 2});
  return Expression(Node{.operation = operation, .operands = {operands.begin(), operands.end()}});
}

Operation Expression::operation() const { return node_->operation; }
std::span<const Expression> Expression::operands() const { return node_->operands; }
double Expression::value() const { return node_->value; }
double Expression::radius() const { return node_->radius; }
const Spline* Expression::table() const { return node_->table.get(); }
bool Expression::has_table() const { return node_->has_table; }
bool Expression::is_condition() const { return node_->is_condition; }
bool Expression::uses(int variable) const { return ((node_->variables >> variable) & 1U) != 0; }
int Expression::depth() const { return node_->depth; }
std::size_t Expression::size() const { return node_->size; }

Expression Expression::with(int variable, const Expression& replacement) const {
  if (!uses(variable)) return *this;
  if (operation() == Operation::variable) return replacement;
  std::vector<Expression> replaced;
  replaced.reserve(operands().size());
  for (const Expression& operand : operands()) {
    replaced.push_back(operand.with(variable, replacement));
    if (operation() == Operation::select && replaced[0].is_number())
      return operands()[replaced[0].value() != 0 ? 1 : 2].with(variable, replacement);
  }
  return node_->table ? tabulated(node_->table, replaced) : simplified(operation(), replaced);
}

std::strong_ordering operator<=>(const Expression& a, const Expression& b) {
  if (a.node_ == b.node_) return std::strong_ordering::equal;
  std::strong_ordering order = a.node_->key() <=> b.node_->key();
  if (std::is_eq(order) && a.node_->table) order = *a.node_->table <=> *b.node_->table;
  return std::is_neq(order) ? order : a.node_->operands <=> b.node_->operands;
}

bool has_condition(const Expression& formula) {
  if (formula.table() != nullptr && formula.table()->degree() == 0) return true;
  return is_comparison(formula.operation()) || std::ranges::any_of(formula.operands(), has_condition);
}

Expression indicator(const Expression& value, bool wanted) {
  if (value.is_condition()) return wanted ? value : choice(value, 0, 1);
  return indicator(Expression::of(Operation::equal, {value, 0}), !wanted);
}

Expression choice(const Expression& condition, const Expression& chosen, const Expression& otherwise) {
  return Expression::of(Operation::select, {indicator(condition), chosen, otherwise});
}

}  // namespace htwave
