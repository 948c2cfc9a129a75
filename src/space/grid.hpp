#pragma once

#include <vector>

#include "linalg/matrix.hpp"

namespace htwave {

/// A place on a side of the box. It holds every double, and dyadic fractions of the side to more digits than that.
using Position = long double;

/// Cells of any widths that tile a side of the box. Widths and integrals refer to the side as the unit of length.
struct Grid {
  std::vector<Position> breaks;  ///< increasing, with both ends

  [[nodiscard]] Size cells() const { return std::ssize(breaks) - 1; }
  [[nodiscard]] Position length() const { return breaks.back() - breaks.front(); }
  [[nodiscard]] double width(Size cell) const {
    return static_cast<double>((breaks[cell + 1] - breaks[cell]) / length());
  }
  [[nodiscard]] double smallest_width() const;
  /// The double nearest to the centre of a cell.
  [[nodiscard]] Position middle(Size cell) const { return static_cast<double>((breaks[cell] + breaks[cell + 1]) / 2); }
  /// Whether middle() makes two cells that are wide enough to compute with.
  [[nodiscard]] bool can_halve(Size cell) const;
  /// From a cell to the lower (0) or the upper (1) end of the side.
  [[nodiscard]] double distance(Size cell, int end) const {
    return static_cast<double>((end == 0 ? breaks[cell] - breaks.front() : breaks.back() - breaks[cell + 1]) /
                               length());
  }
  [[nodiscard]] int nearer_end(Size cell) const { return distance(cell, 0) < distance(cell, 1) ? 0 : 1; }
  /// The side as one cell.
  [[nodiscard]] Grid whole() const { return {{breaks.front(), breaks.back()}}; }

  friend bool operator==(const Grid&, const Grid&) = default;
};

/// With these breaks as well, which must increase.
[[nodiscard]] Grid with_breaks(const Grid& grid, const std::vector<Position>& breaks);
/// With all cells halved that can be.
[[nodiscard]] Grid halved(const Grid& grid);

/// For each cell of `to`, the largest of the values on those cells of `from` that overlap it.
[[nodiscard]] Vector cell_maxima(const Grid& from, const Vector& values, const Grid& to);
[[nodiscard]] Vector cell_minima(const Grid& from, Vector values, const Grid& to);

}  // namespace htwave
