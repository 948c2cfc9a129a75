#pragma once

#include "certify/certificate.hpp"

namespace htwave {

/// Bounds the root mean square, over the parameters, of the error of a quantity.
struct MeanSquareBound {
  double from_error = 0;  ///< the part that falls in proportion to the bound of the function's error
  double from_data = 0;

  [[nodiscard]] double total() const { return from_error + from_data; }
};

/// For the quantity of the primal function and its lifting. `functional` does not depend on the parameters; it is a
/// density, or has the test function of a flux as its lifting. Collective. See docs/uncertainty-bounds.md.
/// @pre it is a density if the operator has a field
[[nodiscard]] MeanSquareBound mean_square_bound(const Operator& op, const CertifiedFunction& primal,
                                                const Load& functional);

}  // namespace htwave
