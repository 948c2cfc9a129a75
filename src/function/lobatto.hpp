// Interpolation at the Lobatto points of each cell of one coordinate, which is continuous across cells.
#pragma once

#include "basis/legendre.hpp"
#include "formula/encloser.hpp"
#include "function/local_fit.hpp"

namespace htwave {

inline constexpr Size fit_degree = order - 1;
inline constexpr std::array<double, order> lobatto{
    0.0, 0.08488805186071653506, 0.26557560326464289310, 0.5, 0.73442439673535710690, 0.91511194813928346494, 1.0};
inline constexpr double lebesgue = 1.9;  ///< bounds the interpolant over the largest value
inline constexpr double markov = 2 * fit_degree * fit_degree * lebesgue;  ///< the same for its slope on a unit cell

/// Bounds on a function's own interpolation error along one coordinate of a box, for a cell of unit length.
struct LineError {
  double value = 0;
  double slope = 0;
};

[[nodiscard]] LineError line_error(const Taylor& series);
/// The same for the straight line between the ends, whose slope is among those of the function.
[[nodiscard]] LineError chord_error(const Taylor& series);

/// From values at the points to Legendre coefficients.
[[nodiscard]] const Matrix& lobatto_to_legendre();

/// Neighbours share the value at their break. Cells that are no longer than `chord` get straight lines.
[[nodiscard]] FittedFunction interpolant(const Grid& grid, View values, double chord = 0);

}  // namespace htwave
