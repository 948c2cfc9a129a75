#pragma once

#include <map>

#include "algebra/formula.hpp"
#include "algebra/switches.hpp"
#include "formula/range.hpp"

namespace htwave {

/// Encloses the values of formulas of the whole point on a box, as they are written. So a square is never negative,
/// whatever its terms are once it is multiplied out.
class SyntaxRanges {
 public:
  /// `sides` has an entry for each coordinate and parameter, and must outlive this object.
  SyntaxRanges(const Scope& scope, std::span<const Side> sides) : scope_(scope), sides_(sides) {}

  /// Parts in one coordinate are enclosed tightly, and are then taken to be independent. A formula with jumps
  /// is also enclosed between them.
  [[nodiscard]] Range of(const Syntax& node);
  /// The same, but a formula in up to three coordinates is also enclosed on small boxes.
  [[nodiscard]] Range tight(const Syntax& node);

 private:
  Range as_written(const Syntax& node);
  Range along(const Expression& function, int coordinate);
  Range over_i(const Syntax& node);

  Scope scope_;
  std::span<const Side> sides_;
  std::map<std::tuple<Expression, double, double>, Range> known_;
  JumpBudget budget_;
};

}  // namespace htwave
