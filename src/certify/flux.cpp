#include "certify/flux.hpp"

#include <algorithm>
#include <cmath>

#include "certify/field_certificate.hpp"
#include "core/counters.hpp"
#include "operator/residual.hpp"

namespace htwave {
namespace {

/// By how much the error of a load may grow for test functions that do not vanish on the Dirichlet faces.
double free_face_growth(const Operator& op) {
  const TestNorms& norms = op.data_space().norms;
  if (!std::isfinite(norms.sixth)) return 1;  // then no fit has used it
  return std::max(test_norms(norms.value, norms.slopes, std::vector<int>(norms.slopes.size())).sixth / norms.sixth,
                  1.0);
}

/// The wide norm of a function that vanishes on the faces, from its energy norm.
double widened(const Operator& op, double energy_norm) { return energy_norm * std::sqrt(2 / op.equivalence().lower); }

double wide_error(const Operator& op, const Lifting& lifting) {
  return std::hypot(lifting.error, std::sqrt(op.floor()) * lifting.l2_error);
}

}  // namespace

double wide_norm(const Operator& op, const CellTensor& v) {
  const EnergyProfile profile = reference_profile(op, v);
  return std::hypot(profile.norm, std::sqrt(op.floor()) * profile.l2_norm);
}

// The form is at most `bound` times the two wide norms.
double flux_allowance(const Operator& op, const CertifiedFunction& primal, const Lifting& test, double test_norm,
                      double adjoint_norm) {
  const double bound = square(test.roots);
  const double growth = free_face_growth(op);
  // A lifting makes the allowances hold for test functions that do not vanish on the faces.
  const Load data{.parts = {},
                  .error = primal.load.error > 0 ? growth * primal.load.error : 0,
                  .lifting = primal.load.lifting ? *primal.load.lifting : Lifting{zero_function(op)}};
  const EnergyProfile profile = reference_profile(op, primal.function);
  const Allowances hidden = allowances(op, data, primal.function, profile);
  const double size = wide_norm(op, primal.function) + wide_norm(op, data.lifting->function);
  const double rounding = stage_rounding * op.tree().size() * (2 * bound * size + primal.load.size);

  // The solution changes with the lifting's error e by e, plus a function that vanishes on the faces.
  const double change = (1 + 2 * bound / op.equivalence().lower) * wide_error(op, *data.lifting);
  const double solution = size + widened(op, primal.error) + change;
  return (hidden.total() + rounding) * test_norm + bound * wide_error(op, *data.lifting) * adjoint_norm +
         (bound * solution + primal.load.size + data.error) * wide_error(op, test);
}

// With the adjoint solution z and any w that has its boundary values, the flux is r(w) + a(u - v, w - z).
Spectrum enclose_flux(const Operator& op, const CertifiedFunction& primal, const CertifiedFunction& adjoint) {
  const PhaseTimer timer(Phase::certificate);
  const Lifting& test = adjoint.load.lifting.value();
  const CellTensor w = sum_of(adjoint.function, test.function);
  const double centre = Residual(op, primal.load, &primal.function).at(w);
  const double norm = wide_norm(op, adjoint.function) + wide_norm(op, test.function);
  const double jumps = allowances(op, {}, adjoint.function, reference_profile(op, adjoint.function)).jumps;
  const double radius = primal.error * adjoint.error +
                        flux_allowance(op, primal, test, norm, norm + widened(op, adjoint.error)) +
                        jumps * wide_norm(op, primal.function);
  const Spectrum less = op.field() != nullptr ? field_correction(op, primal, adjoint) : Spectrum{0, 0};
  return {centre - radius - less.upper, centre + radius - less.lower};
}

}  // namespace htwave
