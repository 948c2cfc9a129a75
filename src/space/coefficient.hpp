#pragma once

#include <array>

#include "core/rigour.hpp"
#include "space/cellwise.hpp"

namespace htwave {

/// A coefficient function of one coordinate: a fit, and what is known of the true function on each of its cells.
struct Coefficient {
  Cellwise fit{};
  Vector errors{};  ///< of the fit, at any point
  Vector smallest{};
  Vector largest{};
  /// At an end where the function falls to zero: on the cell there it is at least this times the squared distance.
  std::array<double, 2> tapers{};
  Rigour rigour = Rigour::enclosed;

  static Coefficient constant(const Grid& side, double value);

  [[nodiscard]] const Grid& grid() const { return fit.grid; }
  [[nodiscard]] bool is_constant() const { return smallest.size() == 1 && smallest[0] == largest[0]; }
  [[nodiscard]] double minimum() const;
  [[nodiscard]] double maximum() const;
  /// For each cell, a bound on the absolute values of the function and of its fit.
  [[nodiscard]] Vector magnitudes() const;
  /// The breaks at which the fit jumps. Of two that doubles cannot tell apart, the first.
  [[nodiscard]] std::vector<Position> jumps() const;
  /// Breaks between which the ratio of the values stays within a limit. A taper gets none, since polynomials follow it.
  [[nodiscard]] std::vector<Position> contrast_breaks(double limit) const;
};

/// A lower bound of the function on each cell of a grid. @pre the grid has the function's breaks
[[nodiscard]] Vector cell_floors(const Coefficient& f, const Grid& grid);

/// On a part of its side, which becomes the unit of length.
[[nodiscard]] Coefficient restricted(const Coefficient& f, const Grid& part);

/// The product of the fits, with its errors and ranges.
[[nodiscard]] Coefficient operator*(const Coefficient& f, const Coefficient& g);
/// factor * f + offset
[[nodiscard]] Coefficient affine(Coefficient f, double factor, double offset = 0);

}  // namespace htwave
