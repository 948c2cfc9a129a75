// Bounds on the error of a function, from the problem and the function alone. All functions are collective.
#pragma once

#include "certify/dual_norm.hpp"
#include "certify/flux_bound.hpp"

namespace htwave {

/// What is known of the error of a function v. If the load has a lifting, it is added to both u and v, and all but
/// `error` is in its shifted norm.
struct Certificate {
  double lower = 1;  ///< these enclose |u - v|_a / |u|_a
  double upper = 1;
  Spectrum error{};      ///< encloses |u - v|_a, for the Dirichlet data as they are fitted
  Spectrum energy{};     ///< encloses |u|_a^2
  double gain = 0;       ///< 2 g(v) - a(v, v) for the fitted data
  DualNorm dual{};       ///< of the residual that the bounds rest on
  StripErrors strips{};  ///< for a map of cells, as in FluxBound
};

/// v may be any tensor of piecewise polynomials; jumps count as errors. `expected` is a guess at the dual norm of its
/// residual, and a poor one only costs time.
[[nodiscard]] Certificate certify(const Operator& op, const Load& load, const CellTensor& v, double expected,
                                  Sides sides = Sides::both);

/// The certificate of v that follows from that of another function. Where the operator is far from its reference, it
/// is much sharper than certify(v) if the other function is the better one. It is of no use below errors of 1e-5.
/// @pre the operator is symmetric
[[nodiscard]] Certificate certify_by_comparison(const Operator& op, const Load& load, const CellTensor& v,
                                                const Certificate& other);

/// A certified approximation of the solution for a load.
struct CertifiedFunction {
  const Load& load;
  const CellTensor& function;
  double error = 0;  ///< bounds |u - v|_a
};

/// The same from another function of which only a bound is known. Both must be for one load.
[[nodiscard]] Certificate certify_by_comparison(const Operator& op, const CellTensor& v,
                                                const CertifiedFunction& other);

/// Encloses a(u, u), which may be negative. @pre the load has a lifting
[[nodiscard]] Spectrum enclose_lifted_energy(const Operator& op, const CertifiedFunction& primal);

/// Encloses the load of `adjoint`, which is for the transposed operator, applied to the exact solution of `primal`.
[[nodiscard]] Spectrum enclose_functional(const Operator& op, const CertifiedFunction& primal,
                                          const CertifiedFunction& adjoint);

}  // namespace htwave
