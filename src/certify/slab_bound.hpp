// The error of an evolution across one slab. See docs/evolution.md. Rates and times are in the operator's units.
#pragma once

#include "certify/dual_norm.hpp"

namespace htwave {

/// The root of the mean over a slab of the residual's squared dual norm.
struct SlabResidual {
  double upper = 0;
  double noise = 0;  ///< the part of that which is owed to the data and to rounding
  Origin worst_coefficient = Origin::interaction;
  double of_coefficients = 0;  ///< the parts of the noise
  double of_data = 0;
  /// Bounds the lifting's error at either end of the slab, in L2 with the capacity.
  double at_ends = 0;
};

/// v must be continuous in time, and is added to the load's lifting. `expected` is as in dual_norm(). Collective.
[[nodiscard]] SlabResidual slab_residual(const Operator& op, const Load& load, const CellTensor& v, double expected);

/// A number lambda for which the symmetric part is at least lambda times the capacity, from the reference alone.
/// It may be minus infinity. Does not communicate.
[[nodiscard]] double reference_rate(const Operator& op);

/// How errors in L2 with the capacity pass through a slab, for the unknown exp(decay t) u. Does not communicate.
class SlabGrowth {
 public:
  /// `op` is on the slab, and its symmetric part is at least `rate` times the capacity.
  SlabGrowth(const Operator& op, double rate, double decay);

  /// Bounds the error at the end. It is infinite if nothing does.
  [[nodiscard]] double after(double error, double residual) const;
  /// About the largest residual with which that is `target`.
  [[nodiscard]] double residual_for(double error, double target) const;
  [[nodiscard]] double length() const { return length_; }

 private:
  /// The symmetric part is at least factor B - (spread - rate) times the capacity.
  struct Fact {
    double factor;
    double spread;
  };

  double length_;
  double least_growth_;
  std::vector<Fact> facts_;
};

}  // namespace htwave
