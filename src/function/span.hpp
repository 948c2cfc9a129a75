#pragma once

#include "basis/cell.hpp"
#include "space/grid.hpp"

namespace htwave {

/// The interval of one coordinate, as the image of [0, 1].
struct Span {
  double lower = 0;
  double upper = 1;

  [[nodiscard]] double length() const { return upper - lower; }
  [[nodiscard]] Grid grid() const { return {{lower, upper}}; }
  /// The point at the fraction t of a cell. Both ends of the interval are met exactly.
  [[nodiscard]] double at(const Cell& cell, double t) const;
  /// The finest level whose cells doubles still tell apart everywhere in the interval.
  [[nodiscard]] int finest_level() const;
  /// Whether doubles tell the halves of this cell apart.
  [[nodiscard]] bool can_halve(const Cell& cell) const;
};

}  // namespace htwave
