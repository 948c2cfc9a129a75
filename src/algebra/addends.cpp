#include "algebra/addends.hpp"

#include <algorithm>

#include "algebra/cases.hpp"

namespace htwave {
namespace {

using Kind = Syntax::Kind;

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

}  // namespace htwave
