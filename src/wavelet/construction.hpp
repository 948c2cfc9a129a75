#pragma once

#include <array>

#include "linalg/matrix.hpp"

namespace htwave {

/// Orthonormal C1 multiwavelets of degree 6 on [0, 1] at level 0, made by intertwining. A function is a row of
/// Legendre coefficients on the four quarters of the cell. Each group is orthogonal in the H1 seminorm too, in
/// increasing order, and the first coefficient of each function to reach a tenth of its largest is positive.
struct Multiwavelets {
  /// The right halves of the 4 wavelets at 0, the 3 wavelets of the cell, and the left halves of the 4 at 1.
  Matrix on_cell;
  /// The 7 coarsest functions, by whether the lower and the upper end is a Neumann end.
  std::array<std::array<Matrix, 2>, 2> coarsest;
};
[[nodiscard]] Multiwavelets construct_multiwavelets();

/// The derivatives of rows of coefficients on equal parts of [0, 1].
[[nodiscard]] Matrix differentiate_rows(View functions);

}  // namespace htwave
