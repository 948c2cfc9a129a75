// Separable approximations of powers of t = s_1 + ... + s_d, with relative error control.
#pragma once

#include "core/spectrum.hpp"
#include "tensor/term_sum.hpp"

namespace htwave {

struct ApproximateFunction {
  ExponentialSum sum;
  double relative_error = 0;  ///< a proven bound, on the range asked for
};

/// (t / range.lower)^-power for t in `range`, from the trapezoidal rule for its Laplace integral.
[[nodiscard]] ApproximateFunction inverse_power(double power, Spectrum range, double relative_error);
/// 1 / t on `range`.
[[nodiscard]] ApproximateFunction reciprocal(Spectrum range, double relative_error);

/// The reference scaling of the paper's Theorem 4.1: an infinite exponential sum phi, fixed for a whole solve,
/// with |phi(t) - t^-1/2| <= delta t^-1/2 for all t >= floor.
class InverseRoot {
 public:
  /// The step and the number of terms that the theorem prescribes for `delta`.
  static InverseRoot from_theorem(double delta, double floor);
  /// A much coarser step, whose delta is measured on a fine grid.
  static InverseRoot short_sum(double floor);

  [[nodiscard]] double delta() const { return delta_; }
  /// Finitely many terms that differ from phi by at most relative_error t^-1/2 for floor <= t <= largest.
  [[nodiscard]] ApproximateFunction terms(double largest, double relative_error) const;

 private:
  InverseRoot(double step, int last, double floor, double delta)
      : step_(step), last_(last), floor_(floor), delta_(delta) {}

  double step_;
  int last_;
  double floor_;
  double delta_;
};

}  // namespace htwave
