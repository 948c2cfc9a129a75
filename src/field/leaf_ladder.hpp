#pragma once

#include "operator/log_field.hpp"

namespace htwave {

/// Functions of one parameter, that hold a solution to about some accuracy. The first is the function 1.
/// They are the root of the density times piecewise polynomials of the elements' degree.
struct LeafLadder {
  Cellwise functions;
  Cellwise
      tilt;  ///< the weight in which they are orthonormal: the mean in space of the parameter's factor of the field
};

/// For the field to the `power` 1 or -1, whose shape has these values and weights in space. The load's functions are
/// scaled by their shares.
[[nodiscard]] LeafLadder leaf_ladder(const LogField::Mode& mode, const Vector& shape, const Vector& weights,
                                     double power, const Cellwise& load, double accuracy);

}  // namespace htwave
