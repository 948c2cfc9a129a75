#pragma once

#include "wavelet/expansion.hpp"

namespace htwave {

/// A coefficient function on dyadic cells of [0, 1].
struct DyadicCoefficient {
  Piecewise function = Piecewise::linear(0);
  double error = 0;  ///< in L2 for a term with a derivative, else in L1
  double smallest = 0;
  double largest = 0;

  [[nodiscard]] bool is_constant() const { return smallest == largest; }
};

/// A coefficient times the columns of a mode frame, or times their derivatives.
struct DyadicProduct {
  Piecewise value;
  double projection_error = 0;   ///< in L2; both are for the sum over the columns of scales[k] |error_k|
  double coefficient_error = 0;  ///< in the norm of the coefficient's error
};
/// Each cell of the product is resolved to the tolerance.
[[nodiscard]] DyadicProduct weighted(const DyadicCoefficient& coefficient, Piecewise f, const Vector& scales,
                                     double tolerance);

/// The wavelets of one coordinate, and the diagonal scaling slope |psi'|^2 + shift that is equivalent to its form
/// T2, the integral of k u' phi' + V u phi.
class WaveletAxis {
 public:
  WaveletAxis(const Basis& basis, const DyadicCoefficient& stiffness, const DyadicCoefficient& potential);

  [[nodiscard]] const Basis& basis() const { return *basis_; }
  [[nodiscard]] double slope() const { return slope_; }
  [[nodiscard]] double shift() const { return shift_; }
  [[nodiscard]] Vector scaling(const IndexSet& set) const;
  [[nodiscard]] double smallest_scaling() const { return slope_ * basis_->stiffness({}) + shift_; }
  /// T2 lies between these multiples of the scaling, the upper one plus excess().
  [[nodiscard]] std::array<double, 2> equivalence() const { return equivalence_; }
  [[nodiscard]] double excess() const { return excess_; }

 private:
  void bound_variable_potential(const DyadicCoefficient& potential);

  const Basis* basis_;
  double slope_;
  double shift_;
  std::array<double, 2> equivalence_;
  double excess_ = 0;
};

}  // namespace htwave
