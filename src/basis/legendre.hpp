// Polynomials on a cell, by their coefficients in the Legendre basis that is orthonormal on it.
#pragma once

#include <array>

#include "linalg/matrix.hpp"

namespace htwave {

/// Wavelets, elements and fitted data all have the degree 6.
inline constexpr Size order = 7;

/// The first `count` orthonormal Legendre polynomials of [0, 1] at t.
[[nodiscard]] Vector legendre_values(double t, Size count = order);
/// The same, faster and a few rounding units less accurate.
void legendre_values(double t, std::span<double> values);
/// sqrt(2m + 1): the value of polynomial m at 1, and its largest.
[[nodiscard]] double legendre_peak(Size m);
/// For m > 0, the antiderivative of polynomial m is link(m + 1) times the next one less link(m) times the one before.
[[nodiscard]] double legendre_link(Size m);

/// Gauss quadrature on [0, 1].
struct GaussRule {
  explicit GaussRule(Size count);
  Vector points;
  Vector weights;
  Matrix evaluate;  ///< coefficients to values at the points
  Matrix project;   ///< values at the points to coefficients
};

/// Made once. With up to `order` points, the first rows of `project` give the coefficients of the interpolant.
[[nodiscard]] const GaussRule& gauss_rule(Size points);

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
