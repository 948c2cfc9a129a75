#pragma once

#include <map>

#include "tensor/exponential_sums.hpp"

namespace htwave {

/// The function N(rate) = |exp(-rate S^2) z|^2, computed at a few rates and bounded at all others.
///
/// N is a positive sum of exp(-2 rate t) over the entries t of S^2. So log N is convex and lies below its chords, and
/// its slope lies between -2 t for the largest t and for the smallest.
class DampedNorms {
 public:
  DampedNorms() = default;
  /// Computes N at those rates of `sum` that matter in sum_bound(sum). `range` encloses S^2 on the support of z.
  /// Collective. @pre the sum has positive weights, and one at least
  DampedNorms(const ScaledTerms& z, Spectrum range, const ExponentialSum& sum);

  /// At least N(rate), up to rounding.
  [[nodiscard]] double bound(double rate) const;
  /// At least the sum of the weights times N at the rates.
  [[nodiscard]] double sum_bound(const ExponentialSum& sum) const;

 private:
  void compute(const ScaledTerms& z, const Vector& rates);

  Spectrum range_{};
  std::map<double, double> known_;  // by rate
};

}  // namespace htwave
