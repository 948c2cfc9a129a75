#pragma once

#include <array>
#include <optional>
#include <vector>

#include "formula/program.hpp"
#include "formula/taylor.hpp"

namespace htwave {

/// A range for each variable.
using Box = std::array<Range, variable_count>;

/// A surface in a box, across which a formula may jump: the zeros of a level function.
struct Interface {
  struct Level {
    Range centre;                              ///< its value at the centre of the box
    std::array<Range, variable_count> slopes;  ///< its derivatives on the box, times the box's sides
  } level;
  Range inside;  ///< the formula's values where the level is negative
  Range outside;
};

/// Evaluates a formula on boxes, in interval arithmetic.
class Encloser {
 public:
  explicit Encloser(const Expression& expression);

  [[nodiscard]] std::size_t size() const { return program_.size(); }
  [[nodiscard]] Values values(const Box& box);
  /// The first `terms` Taylor coefficients, as a function of t, where one variable moves by `step` times t.
  [[nodiscard]] Taylor taylor(const Box& box, int variable, const Range& step, int terms = taylor_terms);
  /// Bounds the difference between the formula at any point of the box, and its value in doubles at a point of the box
  /// whose coordinates are off by at most `offsets`. Infinite where the formula may jump or be undefined, and for
  /// a table.
  [[nodiscard]] double rounding(const Box& box, const std::array<double, variable_count>& offsets);
  /// If all undecided comparisons on the box are of the same two functions, whose difference is the level.
  /// `centre` encloses the centre of the box, and `sides` its lengths.
  [[nodiscard]] std::optional<Interface> interface(const Box& box, const Box& centre, const Box& sides);

 private:
  [[nodiscard]] Values values_at(std::size_t k, const Box& box) const;
  void run_values(std::size_t first, std::size_t last, const Box& box);
  void run_taylor(std::size_t last, Box box, int variable, const Range& step, int terms);

  Expression expression_;  // it owns the program's tables
  std::vector<Instruction> program_;
  std::vector<Values> values_;
  std::vector<Taylor> series_;
  bool skips_boundary_ = false;  // in the last run
};

}  // namespace htwave
