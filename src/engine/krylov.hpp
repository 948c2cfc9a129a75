// The iterations for a node's linear problem. Residuals are those of A x - g.
#pragma once

#include "engine/local_factor.hpp"

namespace htwave {

/// An array and its residual, which the steps change together.
struct Descent {
  const Site& site;
  Vector prices;  ///< of the squared entries of a residual
  Matrix array;
  Matrix residual;

  [[nodiscard]] double cost() const;
};

/// Each takes up to so many steps, or until the cost is `enough`.
void conjugate_gradients(Descent& descent, const LocalInverse& inverse, int steps, double enough);
/// GMRES, which minimises the cost.
void minimal_residuals(Descent& descent, const LocalInverse& inverse, int steps, double enough);

}  // namespace htwave
