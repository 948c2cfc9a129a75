#include "algebra/rewriting.hpp"

#include <functional>
#include <utility>

#include "core/watch.hpp"

namespace htwave {
namespace {

using Kind = Syntax::Kind;

/// With `replace` applied to each x and i.
Syntax with_own_names(const Syntax& node, const std::function<void(Syntax&)>& replace) {
  if (node.operands.empty()) {
    Syntax leaf = node;
    if (node.kind == Kind::x || node.kind == Kind::i) replace(leaf);
    return leaf;
  }
  std::vector<Syntax> operands;
  operands.reserve(node.operands.size());
  for (const Syntax& operand : node.operands) operands.push_back(with_own_names(operand, replace));
  return in_place_of(node, node.kind, std::move(operands), node.function);
}

}  // namespace

Syntax joined_by(std::string_view joint, Syntax node) {
  node.joint = joint;
  return node;
}

Syntax in_place_of(const Syntax& original, Kind kind, std::vector<Syntax> operands, std::string_view function) {
  Syntax node{kind, original.text, function, original.joint, std::move(operands)};
  if (kind == Kind::call && function.empty()) node.table = original.table;
  derive_from_operands(node);
  return node;
}

Syntax in_coordinate(const Syntax& node, int i) {
  return with_own_names(node, [i](Syntax& leaf) {
    if (leaf.kind == Kind::x) {
      leaf.kind = Kind::coordinate;
      leaf.coordinate = i;
    } else {
      leaf.kind = Kind::number;
      leaf.value = i + 1;
    }
  });
}

Syntax in_any_coordinate(const Syntax& node, int stand_in) {
  return with_own_names(node, [stand_in](Syntax& leaf) { leaf.coordinate = stand_in; });
}

Syntax written_out(const Syntax& node, int dim) {
  const bool adds = node.kind == Kind::sum_over_i;
  std::vector<Syntax> parts;
  for (int i = 0; i < dim; ++i) {
    poll_limits();
    std::vector<Syntax> factors{in_coordinate(node.operands[0], i)};
    for (int j = 0; j < dim && node.operands.size() == 2; ++j) {
      if (j != i) factors.push_back(joined_by("*", in_coordinate(node.operands[1], j)));
    }
    parts.push_back(joined_by(adds ? "+" : "*", factors.size() == 1
                                                    ? std::move(factors[0])
                                                    : in_place_of(node, Kind::product, std::move(factors))));
  }
  return in_place_of(node, adds ? Kind::sum : Kind::product, std::move(parts));
}

}  // namespace htwave
