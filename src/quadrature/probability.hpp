// The probability of a parameter, from the formulas of its density. The solver's fit of it has no part in this.
#pragma once

#include <array>
#include <vector>

#include "htwave/problem/problem.hpp"

namespace htwave::quadrature {

class Probability {
 public:
  explicit Probability(const Distribution& distribution);

  /// Between these the density is smooth.
  [[nodiscard]] std::vector<double> breaks() const;
  /// At start + offset.
  [[nodiscard]] double density(double start, double offset) const;
  /// About the largest value of the density, times the length of the interval.
  [[nodiscard]] double peak() const;

 private:
  /// From the distances to the two ends.
  [[nodiscard]] double formula(double below, double above) const;

  Distribution own_;
  Side side_;
  double beta_logarithm_ = 0;
  std::array<double, 2> pole_widths_{};
  std::array<double, 2> pole_rates_{};  // of the exponentials on these cells
};

}  // namespace htwave::quadrature
