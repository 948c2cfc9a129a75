// The flux through a Dirichlet face, as the residual at a test function that is 1 there. See "Faces" in
// docs/uncertainty-bounds.md. All functions are collective.
#pragma once

#include "certify/certificate.hpp"

namespace htwave {

/// Encloses a(u, phi) - f(phi) for the exact solution of `primal`. The load of `adjoint` is for the transposed
/// operator, and is the image of its lifting, which approximates phi.
[[nodiscard]] Spectrum enclose_flux(const Operator& op, const CertifiedFunction& primal,
                                    const CertifiedFunction& adjoint);

/// What the errors of all data and rounding add to the residual of `primal` at a test function with the boundary values
/// of the lifting `test`, if that is to stand for the flux. The numbers bound the wide norms of that function and of
/// the adjoint solution.
[[nodiscard]] double flux_allowance(const Operator& op, const CertifiedFunction& primal, const Lifting& test,
                                    double test_norm, double adjoint_norm);

/// Of a function that need not vanish on the faces: the norm of the reference plus its floor.
[[nodiscard]] double wide_norm(const Operator& op, const CellTensor& v);

}  // namespace htwave
