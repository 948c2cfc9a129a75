// Legendre polynomials and Gauss rules of this layer's own, so that it shares no basis with the solver.
#pragma once

#include <span>

#include "linalg/matrix.hpp"

namespace htwave::quadrature {

/// P_m(2t - 1) for m = 0, 1, ..., with P_m(1) = 1, and their derivatives in t. The spans have the same length.
void legendre(double t, std::span<double> values, std::span<double> slopes);

/// Gauss quadrature on [0, 1].
struct Gauss {
  explicit Gauss(int count);
  Vector points;
  Vector weights;
};

}  // namespace htwave::quadrature
