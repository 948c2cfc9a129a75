// Polynomials of degree 6 on a cell, by their coefficients in the Legendre basis that is orthonormal on it.
#pragma once

#include <array>

#include "linalg/matrix.hpp"

namespace htwave {

inline constexpr Size order = 7;

/// The first `count` orthonormal Legendre polynomials of [0, 1] at t.
[[nodiscard]] Vector legendre_values(double t, Size count = order);

/// Gauss quadrature on [0, 1].
struct GaussRule {
  explicit GaussRule(Size count);
  Vector points;
  Vector weights;
  Matrix evaluate;  ///< coefficients to values at the points
  Matrix project;   ///< values at the points to coefficients
};

/// Maps between coefficients, on [0, 1].
struct LegendreMaps {
  std::array<Matrix, 2> to_half;    ///< restriction to the left and right half
  std::array<Matrix, 2> from_half;  ///< their transposes, which sum to the L2 projection
  Matrix derivative;
  std::array<Matrix, 2> taylor;  ///< the Taylor coefficients at 0 and at 1
};
[[nodiscard]] const LegendreMaps& legendre_maps();

/// target += factor * small * source, for a matrix too small for BLAS.
void accumulate(View small, View source, MutableView target, double factor = 1);

}  // namespace htwave
