// A formula of several coordinates, cut at its jumps across single ones. See "Jumps" in docs/problems.md.
#pragma once

#include <functional>
#include <map>

#include "algebra/polynomial.hpp"
#include "algebra/switches.hpp"

namespace htwave {

/// What is left of a formula once the switches of some coordinates have their states.
struct Case {
  Syntax rest{};                           ///< if it has no switch left
  int coordinate = Syntax::no_coordinate;  ///< otherwise, that of one such switch
  std::vector<Case> by_region{};           ///< for each region of that coordinate
};

/// The cases equal the formula except on planes, so they must not stand for data on a face.
struct Cases {
  struct Axis {
    std::vector<Switch> switches{};
    std::vector<Region> regions{};
  };
  std::map<int, Axis> axes{};
  Case whole{};

  /// Calls `visit` for what is left of the formula in each case.
  void each(const std::function<void(const Syntax&)>& visit) const;
  /// The formula as few terms, from what `expand` makes of each case. Their conditions are 0 or 1.
  [[nodiscard]] Polynomial joined(const std::function<Polynomial(const Syntax&)>& expand) const;
};

/// In which coordinates a table that is constant on cells is cut. If its first one stays, a case is a row of cells.
enum class TableCuts { but_first, all };

/// Nothing unless the node has several coordinates, and a comparison, sign, rounding or such a table in a single one.
/// Nothing either if the budget ends. `sides` has an entry for each coordinate.
[[nodiscard]] std::optional<Cases> cases_of(const Syntax& node, const Scope& scope, std::span<const Side> sides,
                                            JumpBudget& budget, TableCuts table_cuts = TableCuts::but_first);

/// Whether a node has a comparison, a sign, a rounding or a table that is constant on cells anywhere.
[[nodiscard]] bool may_jump(const Syntax& node);

/// The terms and their different factors, which both cost time in an operator.
[[nodiscard]] std::size_t cost_of(const Polynomial& polynomial);

}  // namespace htwave
