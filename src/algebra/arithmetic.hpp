// Arithmetic on constants, which may lie beyond the range of a double.
#pragma once

#include "htwave/core/scaled.hpp"

namespace htwave {

/// Whether the number is finite, and zero or between about 1e-1000000 and 1e1000000 in magnitude.
[[nodiscard]] bool is_admissible(Scaled value);
/// As std::pow. A result that is not admissible may be any number that is not.
[[nodiscard]] Scaled scaled_power(Scaled base, double exponent);
[[nodiscard]] Scaled scaled_exp(double exponent);
/// A number that results from sums and products of constants, with a bound on what their rounding has changed.
/// Sums are compensated, so 1e16 + 1 - 1e16 is 1.
class Rounded {
 public:
  Rounded(Scaled value = 0, Scaled error = 0);  // implicit: a constant is exact

  [[nodiscard]] Scaled value() const { return sum_ + correction_; }
  [[nodiscard]] Scaled error() const { return error_; }
  /// Whether nothing is left but the rounding of summands that are all far above it, as in 0.1 + 0.2 - 0.3.
  [[nodiscard]] bool is_zero() const;

  Rounded& operator+=(const Rounded& other);
  friend Rounded operator*(const Rounded& a, const Rounded& b);
  friend Rounded operator-(const Rounded& a) { return {-a.value(), a.error()}; }

 private:
  Scaled sum_;
  Scaled correction_;
  Scaled error_;
  Scaled smallest_;  // and largest, of the summands' magnitudes
  Scaled largest_;
};

[[nodiscard]] Rounded rounded_power(const Rounded& base, double exponent);

}  // namespace htwave
