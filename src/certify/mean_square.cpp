#include "certify/mean_square.hpp"

#include <cmath>

#include "certify/field_certificate.hpp"
#include "certify/flux.hpp"
#include "core/counters.hpp"
#include "operator/residual.hpp"

namespace htwave {
namespace {

// For each value of the parameters, the flux errs by a(u - v, phi).
MeanSquareBound of_flux(const Operator& op, const CertifiedFunction& primal, const Load& functional) {
  const Lifting& test = functional.lifting.value();
  const double norm = wide_norm(op, test.function);
  const double data =
      flux_allowance(op, primal, test, norm, (1 + 2 * square(test.roots) / op.equivalence().lower) * norm);
  if (functional.parts.empty()) return {0, data};  // phi has no image
  if (!op.is_symmetric())
    return {op.equivalence().upper * norm * primal.error * std::sqrt(2 / op.equivalence().lower), data};
  const EnergyProfile profile = reference_profile(op, test.function);
  const double energy = std::hypot(profile.norm, std::sqrt(op.value_weight()) * profile.l2_norm);
  return {test.roots * energy * test.stretch * primal.error, data};
}

// For each value of the parameters, the integral errs by at most the density's dual norm times the error's norm in B.
MeanSquareBound of_density(const Operator& op, const CertifiedFunction& primal, const Load& density) {
  const std::optional<Lifting>& lifting = primal.load.lifting;
  const EnergyProfile profile =
      reference_profile(op, lifting ? sum_of(primal.function, lifting->function) : primal.function);
  const double root = std::sqrt(op.floor());
  const double dual = density.parts.empty()
                          ? density.error
                          : dual_norm(op, density, zero_function(op), density.size, Sides::upper).upper;
  const double gain = dual / std::sqrt(op.equivalence().lower);
  double data =
      (density.error + stage_rounding * op.tree().size() * density.size) * (profile.norm + root * profile.l2_norm);
  if (lifting) {
    data += gain * lifting->stretch * lifting->shifted_error() +
            (density.size + density.error) * (root * lifting->l2_error + lifting->error);
  }
  if (const LogField* field = op.field(); field != nullptr && gain > 0) {
    const LogField::Envelope inverse = field->envelope(field_inverse);
    if (lifting) data += gain * std::sqrt(field->mean(inverse * field->envelope(field_itself))) * lifting->error;
    if (inverse.is_constant() && primal.error > 0)
      return {largest_dual_norm(op, density, primal.function, dual) * primal.error, data};
    return {gain * weighted_field_error(op, primal, inverse), data};
  }
  return {gain > 0 ? gain * primal.error : 0, data};
}

}  // namespace

// Both rest on a reference B that does not depend on the parameters, with c B <= A <= C B for each of their values.
// For a field, c is a function of them.
MeanSquareBound mean_square_bound(const Operator& op, const CertifiedFunction& primal, const Load& functional) {
  const PhaseTimer timer(Phase::certificate);
  return functional.lifting ? of_flux(op, primal, functional) : of_density(op, primal, functional);
}

}  // namespace htwave
