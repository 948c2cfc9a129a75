#pragma once

#include "certify/certificate.hpp"

namespace htwave {

/// Encloses the standard deviation over the parameters of a density applied to the exact solution of `primal`, whose
/// function includes its lifting. Collective. @pre the density does not depend on the parameters
[[nodiscard]] Spectrum enclose_deviation(const Operator& op, const CertifiedFunction& primal, const Load& density);

}  // namespace htwave
