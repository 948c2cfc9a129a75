// The error of an evolution across one slab. See docs/evolution.md. Rates and times are in the operator's units.
#pragma once

#include <cmath>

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

/// v must be continuous in time, and is added to the load's lifting. `decay` is as in Slab, and `expected` as in
/// dual_norm(). Collective.
[[nodiscard]] SlabResidual slab_residual(const Operator& op, double decay, const Load& load, const CellTensor& v,
                                         double expected);

/// The symmetric part in space plus `shift` times the capacity is at least factor B.
struct ShiftedCoercivity {
  double factor;
  double shift;
};

/// What follows from coercivity(), with a `constant` taken off the symmetric part. The least shift comes first. There
/// may be nothing if the capacity vanishes. Does not communicate.
[[nodiscard]] std::vector<ShiftedCoercivity> shifted_coercivities(const Operator& op, double constant = 0);

/// A number lambda for which the symmetric part is at least lambda times the capacity, from the reference alone.
/// It may be minus infinity. Does not communicate.
[[nodiscard]] double reference_rate(const Operator& op);

/// Bounds the difference of the forms at two times, without the terms that the fields and the weight add. It has parts
/// with two derivatives, with one and with none.
struct Variation {
  double second = 0;
  double first = 0;
  double zeroth = 0;

  /// Over the two energy norms in a reference with this floor.
  [[nodiscard]] double size(double floor) const { return second + first / std::sqrt(floor) + zeroth / floor; }
};

/// For times within a part of the operator's span. Collective.
[[nodiscard]] Variation variation_within(const Operator& op, const Span& part);

/// What is left of a slab's errors at the end of the *layer* that it lies in, since diffusion smooths them.
/// Does not communicate.
struct Smoothing {
  /// `op` is on the slab. The layer is so long, has so much left after the slab, and has this variation.
  Smoothing(const Operator& op, double layer, double left, const Variation& variation);

  /// For a jump with these norms: the dual norm of its product with the capacity, and that in L2 with the capacity.
  [[nodiscard]] double of_jump(double dual, double l2) const { return per_dual * dual + per_l2 * l2; }
  /// For a unit residual on a slab of this length.
  [[nodiscard]] double of_residual(double length) const { return of_jump(length, std::sqrt(length / factor)); }

  double factor = 1;
  double per_dual = HUGE_VAL;
  double per_l2 = HUGE_VAL;
};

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
  double length_;
  double least_growth_;
  double rate_;
  std::vector<ShiftedCoercivity> facts_;
};

}  // namespace htwave
