#pragma once

#include "certify/certificate.hpp"

namespace htwave {

/// Encloses the standard deviation over the parameters of a density applied to the exact solution of `primal`, whose
/// function includes its lifting. Collective. @pre the density does not depend on the parameters
[[nodiscard]] Spectrum enclose_deviation(const Operator& op, const CertifiedFunction& primal, const Load& density);

/// The standard deviation over the parameters of the integral of a density times v. `weights` is the density with
/// density_rows() at its leaves. Collective.
[[nodiscard]] double deviation_of(const CellTensor& v, const HTensor& weights, const Operator& op);
/// For a leaf of v and the same leaf of a density that does not depend on the parameters.
[[nodiscard]] Matrix density_rows(const Cellwise& frame, const Cellwise& density, const Coordinate& coordinate);

}  // namespace htwave
