#pragma once

#include "operator/form.hpp"
#include "operator/leaf_operator.hpp"
#include "space/line.hpp"

namespace htwave {

/// The weight and the potential of one coordinate, fitted and checked.
class AxisCoefficients {
 public:
  /// To the relative `accuracy`. Refuses a weight that is not positive and a potential that is negative.
  AxisCoefficients(const Form& form, int coordinate, double accuracy, int scan_level);

  [[nodiscard]] Rigour rigour() const;
  /// The largest coefficient of the reference on an axis with these functions, on the unit interval.
  [[nodiscard]] Scaled magnitude(const Form::Axis& axis) const;

  /// What follows is on the unit interval, and divided by 2^exponent, which must be even.
  [[nodiscard]] LeafTerm stiffness(const Form::Axis& axis, std::int64_t exponent) const;
  [[nodiscard]] LeafTerm potential(const Form::Axis& axis, std::int64_t exponent) const;
  [[nodiscard]] LeafTerm factor(const Form::Axis& axis, const Form::Factor& factor, std::int64_t exponent) const;

 private:
  void resolve_weight(const Form& form, double accuracy, int scan_level);
  void resolve_potential(const Form& form, double accuracy, int scan_level);
  [[nodiscard]] Scaled root(const Form::Axis& axis, std::int64_t exponent) const;

  int coordinate_;
  int weight_exponent_ = 0;  // the weight is in units of 2 to this power, so that its square is moderate
  Univariate weight_function_;
  Univariate potential_function_{Expression(0.0)};
  Coefficient weight_;
  Coefficient squared_weight_;
  Coefficient potential_;
};

}  // namespace htwave
