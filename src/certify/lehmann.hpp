// Bounds on the eigenvalues of a positive operator A from a few trial functions v_i. See docs/eigenvalues.md.
#pragma once

#include "linalg/matrix.hpp"

namespace htwave {

/// What is known of the trial functions. An error of an entry (i, j) is at most the root of the product of two.
struct TrialMatrices {
  Matrix mass;    ///< (v_i, v_j)
  Matrix energy;  ///< a(v_i, v_j)
  Vector mass_errors{};
  Vector energy_errors{};
  /// For the residuals r_i = A v_i - quotient(i) v_i and any x: the dual norm of sum x_i r_i in A is at most
  /// sqrt(x' residual x) + sum |x_i| residual_errors[i].
  Matrix residual{};
  Vector residual_errors{};

  [[nodiscard]] Size size() const { return mass.rows(); }
  [[nodiscard]] double quotient(Size i) const { return energy(i, i) / mass(i, i); }
  /// The operator has an eigenvalue within this distance of the quotient.
  [[nodiscard]] double radius(Size i) const;
};

/// Upper bounds of the lowest `count` eigenvalues, by Rayleigh and Ritz; infinite where the functions prove none.
/// @pre the quotients increase, at least roughly
[[nodiscard]] Vector ritz_bounds(const TrialMatrices& trial, Size count);

/// Lower bounds of the lowest `count` eigenvalues, given that at most `cut` of them lie below `separation`. They use
/// the first `cut` functions, and are zero where these prove none.
[[nodiscard]] Vector lehmann_bounds(const TrialMatrices& trial, Size count, Size cut, double separation);

}  // namespace htwave
