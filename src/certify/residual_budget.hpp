// How small the residuals must be for the tests of certify/lehmann to give certain widths. No bound rests on this.
#pragma once

#include "linalg/matrix.hpp"

namespace htwave {

/// Where the functions that stand for the lowest eigenvalues end.
struct SpectrumCut {
  Size place = 0;         ///< their number
  double separation = 0;  ///< that is known or expected above them
  double radius = 0;      ///< within which the functions around the cut must be resolved
};

/// For functions with these increasing quotients, the dual norms of residuals with which the first intervals have about
/// these `widths`. With `is_joint`, all entries of their matrices are known, and each test uses all functions.
[[nodiscard]] Vector residual_budget(const Vector& quotients, Vector widths, const SpectrumCut& cut, bool is_joint);

}  // namespace htwave
