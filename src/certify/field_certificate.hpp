// Bounds for an operator with a field. See "Exponential fields" in docs/uncertainty-bounds.md. All are collective.
#pragma once

#include "certify/mean_square.hpp"
#include "operator/log_field.hpp"

namespace htwave {

/// As certify(). `expected` also says how accurately the flux is sought, so a poor one costs sharpness. The lower
/// bounds are zero.
[[nodiscard]] Certificate certify_with_field(const Operator& op, const Load& load, const CellTensor& v,
                                             double expected);

/// Bounds the root of the mean of `weight` times the energy of u - v, for the Dirichlet data as they are fitted.
[[nodiscard]] double weighted_field_error(const Operator& op, const CertifiedFunction& primal,
                                          const LogField::Envelope& weight);

/// Bounds the dual norm of a density without parameters, in the energy norm for any of their values. `reference` is
/// that for the reference, and v lends its grids.
[[nodiscard]] double largest_dual_norm(const Operator& op, const Load& density, const CellTensor& v, double reference);

/// Encloses the reference's form less the true one, at the two functions with their liftings. It has room for what the
/// field makes of the liftings' errors in a quantity.
[[nodiscard]] Spectrum field_correction(const Operator& op, const CertifiedFunction& primal,
                                        const CertifiedFunction& adjoint);

/// A function of the parameters that stands for the flux through a Dirichlet face.
struct FluxVariable {
  CellTensor variable;
  MeanSquareBound error;
};
/// `test` is 1 on that face, and does not depend on the parameters.
[[nodiscard]] FluxVariable field_flux_variable(const Operator& op, const CertifiedFunction& primal,
                                               const Lifting& test);

}  // namespace htwave
