#pragma once

#include "operator/form.hpp"
#include "operator/leaf_operator.hpp"
#include "space/line.hpp"

namespace htwave {

/// The functions of an axis, fitted and checked. They serve all axes that differ from it in their diffusion at most.
class AxisCoefficients {
 public:
  /// To the relative `accuracy`. Refuses a weight that is not positive. `form` must outlive this object.
  AxisCoefficients(Form& form, int coordinate, double accuracy, int scan_level);

  [[nodiscard]] Rigour rigour() const { return rigour_; }
  /// The reference's potential is that of the form less this, which is zero or its negative minimum.
  [[nodiscard]] double potential_shift() const { return shift_; }
  /// A potential that touches zero is not shifted. It may then fall this far below zero.
  [[nodiscard]] double potential_undershoot() const { return undershoot_; }
  /// About the largest diffusion of an axis with these functions, on the unit interval.
  [[nodiscard]] Scaled stiffness_unit(const Form::Axis& axis) const;
  /// The largest coefficient of the reference there.
  [[nodiscard]] Scaled magnitude(const Form::Axis& axis) const;

  /// What follows is on the unit interval, and divided by 2^exponent, which must be even. A factor is divided by the
  /// root of that for each derivative.
  [[nodiscard]] LeafTerm mass() const;
  [[nodiscard]] LeafTerm stiffness(const Form::Axis& axis, std::int64_t exponent) const;
  [[nodiscard]] LeafTerm potential(Scaled reaction, std::int64_t exponent) const;
  [[nodiscard]] LeafTerm factor(const Form::Axis& axis, const Form::Factor& factor, Scaled multiple,
                                std::int64_t exponent);

 private:
  void resolve_weight(const Form::Axis& axis);
  void resolve_stiffness(const Form::Axis& axis);
  void resolve_potential(const Form::Axis& axis);
  [[nodiscard]] double energy_scale(const Form::Axis& axis) const;
  [[nodiscard]] Coefficient resolved(const Univariate& f, double scale, Origin origin);
  [[nodiscard]] Scaled root(const Form::Axis& axis, std::int64_t exponent) const;

  Form* form_;
  int coordinate_;
  double accuracy_;
  int scan_level_;
  Rigour rigour_ = Rigour::enclosed;
  int weight_exponent_ = 0;  // the weight is in units of 2 to this power, so that its square is moderate
  Univariate weight_function_;
  Univariate stiffness_function_;
  Coefficient mass_;
  Coefficient stiffness_;
  Coefficient potential_;
  double shift_ = 0;
  double undershoot_ = 0;
  // By the function, the number of derivatives, and whether it is fitted relative to its own values.
  std::map<std::tuple<int, int, bool>, Coefficient> factors_;
};

}  // namespace htwave
