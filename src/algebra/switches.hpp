// The places where a formula may jump along one coordinate, and the regions between them.
#pragma once

#include <compare>
#include <optional>
#include <span>
#include <vector>

#include "formula/expression.hpp"
#include "htwave/problem/problem.hpp"

namespace htwave {

/// A function of one coordinate of which only the sign, or only the whole part, matters. That is its *state*.
struct Switch {
  Expression level;
  bool is_floor = false;

  auto operator<=>(const Switch&) const = default;  // NOLINT(modernize-use-nullptr): the 0 is the compiler's own
};

/// The part of a side in which each switch has the given state. It need not be connected.
using Region = std::vector<double>;

/// The work that cutting formulas at their jumps may still take, in operations of a formula.
class JumpBudget {
 public:
  /// Says whether that much was left.
  bool spend(std::size_t work) { return (spent_ += work) <= limit; }

 private:
  static constexpr std::size_t limit = 2'000'000;
  std::size_t spent_ = 0;
};

/// Regions that cover the side but for single points, from left to right. Where switches change between two adjacent
/// doubles, all combinations of their states count, so a region may be empty. Nothing if a level may be undefined, or
/// if the budget ends.
[[nodiscard]] std::optional<std::vector<Region>> regions_of(std::span<const Switch> switches, const Side& side,
                                                            JumpBudget& budget);

/// The condition that is 1 on the chosen regions and 0 on the others.
[[nodiscard]] Expression condition_for(std::span<const Switch> switches, std::span<const Region> regions,
                                       const std::vector<bool>& chosen);

}  // namespace htwave
