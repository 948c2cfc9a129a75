// Bounds on the eigenvalues of a positive operator A from trial functions v_i, whose Rayleigh quotients increase, at
// least roughly. See docs/eigenvalue-bounds.md.
#pragma once

#include <cmath>

#include "linalg/matrix.hpp"

namespace htwave {

/// Up to so many functions of a family, all entries of the residuals' matrix are bounded.
inline constexpr Size most_joint_functions = 64;

/// What is known of the trial functions. An error of an entry (i, j) is at most the root of the product of two.
struct TrialMatrices {
  Matrix mass;    ///< (v_i, v_j); NaN where this and the energy have not been computed
  Matrix energy;  ///< a(v_i, v_j)
  Vector mass_errors{};
  Vector energy_errors{};
  /// For the residuals r_i = A v_i - quotient(i) v_i and any x within one family: the dual norm of sum x_i r_i in A is
  /// at most sqrt(x' residual x) + sum |x_i| residual_errors[i]. Empty if the residuals have not been bounded.
  Matrix residual{};
  Vector residual_errors{};
  std::vector<Size> families{};  ///< of the functions, increasing; empty if they are all in one

  [[nodiscard]] Size size() const { return mass.rows(); }
  [[nodiscard]] Size family(Size i) const { return families.empty() ? 0 : families[i]; }
  [[nodiscard]] double quotient(Size i) const { return energy(i, i) / mass(i, i); }
  [[nodiscard]] Vector quotients() const;
  /// Bounds the squared dual norm of a residual, over the function's squared norm.
  [[nodiscard]] double squared_residual(Size i) const;
  /// If the operator's eigenvalue that is nearest to the quotient lies below it, then by no more than this.
  [[nodiscard]] double downward_radius(Size i) const { return std::sqrt(squared_residual(i) * quotient(i)); }
  /// The operator has an eigenvalue within this distance of the quotient.
  [[nodiscard]] double radius(Size i) const;
};

/// Whether a test may use the functions i <= j together, of `size` in all. It may then use those between them.
[[nodiscard]] bool are_neighbours(Size size, Size i, Size j);

/// Upper bounds of the lowest size() eigenvalues; infinite where the functions prove none.
[[nodiscard]] Vector upper_bounds(const TrialMatrices& trial);

/// The statement that at most c eigenvalues lie below `value`, for the c that is its place in a list.
struct Separation {
  double value = 0;
  double ceiling = HUGE_VAL;  ///< for the bounds that are drawn from it
};

/// Lower bounds of the lowest size() eigenvalues, which are at least the `floors`. There is one floor more than there
/// are functions. The bounds hold if the floors and the `assumed` separations do, which may be fewer.
[[nodiscard]] Vector lower_bounds(const TrialMatrices& trial, Vector floors, std::span<const Separation> assumed = {});

/// Lower bounds of the lowest `count` eigenvalues, given that at most `cut` of them lie below `separation`. They are
/// zero where the functions prove none.
[[nodiscard]] Vector lehmann_bounds(const TrialMatrices& trial, Size count, Size cut, double separation);

}  // namespace htwave
