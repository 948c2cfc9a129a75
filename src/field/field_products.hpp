// Integrals of products of two functions with the field. See "Exponential fields" in docs/uncertainty-bounds.md.
#pragma once

#include "field/random_function.hpp"

namespace htwave {

struct FieldProduct {
  double value = 0;
  double error = 0;  ///< of the quadrature and of rounding
  double noise = 0;  ///< the part of the error that no finer rule would lower
};

/// The mean of the integral of the components' products, under an envelope of the field if one is given. It is exact
/// but for rounding. Does not communicate.
[[nodiscard]] double plain_product(const LogField& field, const RandomFunction& first, const RandomFunction& second,
                                   const LogField::Envelope* envelope = nullptr);

/// The same with the fitted field to the power 1 or -1; on its slivers, that is the true one. The quadrature aims at an
/// error of `accuracy` times the product. Collective.
[[nodiscard]] FieldProduct field_product(const Operator& op, const RandomFunction& first, const RandomFunction& second,
                                         double power, double accuracy);

/// Bounds the integral of a flux's square over the field, for all values of the parameters. It is infinite if that
/// takes too many points. Does not communicate. @pre the field has floors, and the flux has the unit_chain()
[[nodiscard]] double largest_complementary_energy(const LogField& field, const RandomFunction& flux);

}  // namespace htwave
