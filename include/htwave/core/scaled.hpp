#pragma once

#include <cstdint>

namespace htwave {

/// The number mantissa * 2^exponent. Norms grow like c^d and leave the range of a double.
class Scaled {
 public:
  Scaled() = default;
  Scaled(double value, std::int64_t exponent = 0);  // implicit: every double is a Scaled
  /// 2^power, for a finite power of any size.
  static Scaled power_of_two(double power);

  /// Zero, or of magnitude in [1/2, 1).
  [[nodiscard]] double mantissa() const { return mantissa_; }
  [[nodiscard]] std::int64_t exponent() const { return exponent_; }
  /// The nearest double: zero or infinite outside its range.
  [[nodiscard]] double value() const;
  /// Whether value() keeps all digits.
  [[nodiscard]] bool fits_double() const;

  friend Scaled operator*(Scaled a, Scaled b) { return {a.mantissa_ * b.mantissa_, a.exponent_ + b.exponent_}; }
  friend Scaled operator/(Scaled a, Scaled b) { return {a.mantissa_ / b.mantissa_, a.exponent_ - b.exponent_}; }
  friend Scaled operator-(Scaled a) { return {-a.mantissa_, a.exponent_}; }
  friend Scaled abs(Scaled a) { return a.mantissa_ < 0 ? -a : a; }
  friend Scaled operator+(Scaled a, Scaled b);
  friend Scaled operator-(Scaled a, Scaled b) { return a + -b; }
  friend bool operator<(Scaled a, Scaled b) { return (a - b).mantissa_ < 0; }

 private:
  double mantissa_ = 0;
  std::int64_t exponent_ = 0;
};

}  // namespace htwave
