#include "certify/certificate.hpp"

#include <algorithm>
#include <cmath>

#include "certify/field_certificate.hpp"
#include "core/contradiction.hpp"
#include "core/counters.hpp"
#include "operator/residual.hpp"

namespace htwave {
namespace {

/// Two bounds that cross by more than this share of their size do not do so by rounding.
constexpr double order_slack = 1e-9;

double gain_of(const Operator& op, const Load& load, const CellTensor& v) {
  const double value = -Residual(op, load, nullptr).at(v);
  return cell_map(op) ? 2 * value - fitted_energy(op, v) : value - Residual(op, load, &v).at(v);
}

/// The function with its lifting.
struct Lifted {
  double energy = 0;
  double squared_norm = 0;  ///< the shifted one
  double uncertainty = 0;   ///< of both
};

// The allowances hold for a test function that does not vanish on the faces, if its norm counts floor times its square.
Lifted lifted(const Operator& op, const Lifting& lifting, const CellTensor& v, const DualNorm& dual) {
  const CellTensor whole = sum_of(v, lifting.function);
  const double energy = fitted_energy(op, whole);
  const Allowances& allowances = dual.allowances;
  const double test_norm =
      dual.function_norm + allowances.lifting_norm + std::sqrt(op.floor()) * allowances.lifting_l2_norm;
  return {energy, energy + (lifting.shift > 0 ? lifting.shift * square(reference_profile(op, whole).l2_norm) : 0),
          (allowances.total() - allowances.load) * test_norm};
}

/// Encloses the shifted norm of u - v for the true data, from the energy norm of that for the fitted ones. The two
/// solutions differ by one for no load. Without a shift, that is orthogonal to the rest and no larger than the
/// lifting's error. With one, it is that error plus a function whose energy norm is at most `stretch` times as large.
Spectrum lifted_error(const Lifting& lifting, Spectrum fitted) {
  const double error = lifting.shifted_error();
  if (lifting.shift == 0) return {fitted.lower, std::hypot(fitted.upper, error)};
  const double difference = (1 + square(lifting.stretch)) * error;
  return {std::max(fitted.lower - difference, 0.0), lifting.stretch * fitted.upper + difference};
}

/// The norm of u is that of the whole function, give or take the error.
void set_lifted_bounds(const Operator& op, const Lifting& lifting, const CellTensor& v, Certificate& result) {
  const auto [energy, squared, uncertainty] = lifted(op, lifting, v, result.dual);
  const auto [least, most] = lifted_error(lifting, result.error);
  if (squared + uncertainty < -order_slack * square(result.dual.function_norm + result.dual.allowances.lifting_norm))
    contradiction("a function has the squared norm {}", squared);
  const Spectrum norm{std::max(std::sqrt(std::max(squared - uncertainty, 0.0)) - most, 0.0),
                      std::sqrt(std::abs(squared) + uncertainty) + most};
  if (!std::isfinite(norm.upper)) {
    result = {0, HUGE_VAL, {0, HUGE_VAL}, {0, HUGE_VAL}, 0, result.dual};
    return;
  }
  result.energy = {square(norm.lower), square(norm.upper)};
  result.lower = least > 0 ? least / norm.upper : 0;
  result.upper = most > 0 ? most / norm.lower : 0;
}

/// Without symmetry there is no gain. The norm of u is that of v, give or take the error. See docs/drift.md.
void set_unsymmetric_bounds(const Operator& op, const Load& load, const CellTensor& v, Certificate& result) {
  Spectrum error = result.error;
  Spectrum squared;
  if (const std::optional<Lifting>& lifting = load.lifting) {
    const EnergyProfile whole = reference_profile(op, sum_of(v, lifting->function));
    const double wide = std::hypot(whole.norm, std::sqrt(op.floor()) * whole.l2_norm);
    const double uncertainty = (result.dual.allowances.total() - result.dual.allowances.load) * wide;
    squared = {op.coercivity().factor * square(whole.norm) + lifting->shift / 2 * square(whole.l2_norm) - uncertainty,
               square(lifting->roots * wide) + uncertainty};
    error = {std::max(error.lower - lifting->shifted_error(), 0.0),
             lifting->stretch * error.upper + lifting->shifted_error()};
  } else {
    const double energy = Residual(op, Load{}, &v).at(v);
    const double uncertainty =
        (result.dual.allowances.total() - result.dual.allowances.load) * result.dual.function_norm;
    squared = {energy - uncertainty, energy + uncertainty};
    if (squared.upper < -order_slack * square(result.dual.function_norm))
      contradiction("a function has the squared norm {}", energy);
  }
  const Spectrum norm{std::max(std::sqrt(std::max(squared.lower, 0.0)) - error.upper, 0.0),
                      std::sqrt(std::max(squared.upper, 0.0)) + error.upper};
  if (!std::isfinite(norm.upper)) {
    result = {0, HUGE_VAL, {0, HUGE_VAL}, {0, HUGE_VAL}, 0, result.dual};
    return;
  }
  result.energy = {square(norm.lower), square(norm.upper)};
  result.lower = error.lower > 0 ? error.lower / norm.upper : 0;
  result.upper = error.upper > 0 ? error.upper / norm.lower : 0;
}

/// The solution's energy is J + E^2, for the gain J and the error E. If J > 0, the relative error grows with E.
void set_relative_bounds(const Operator& op, const Load& load, const CellTensor& v, Certificate& result) {
  const auto [least, most] = result.error;
  if (std::isnan(least) || std::isnan(most) || least > (1 + order_slack) * most)
    contradiction("an error is at least {} and at most {}", least, most);
  if (!op.is_symmetric()) return set_unsymmetric_bounds(op, load, v, result);
  if (load.lifting) return set_lifted_bounds(op, *load.lifting, v, result);
  const double uncertainty = 2 * result.dual.allowances.total() * result.dual.function_norm;
  if (!std::isfinite(most + result.gain + uncertainty)) {
    result = {0, HUGE_VAL, {0, HUGE_VAL}, {0, HUGE_VAL}, 0, result.dual};
    return;
  }
  result.energy = {std::max(result.gain - uncertainty + square(least), 0.0), result.gain + uncertainty + square(most)};
  if (result.energy.upper < -order_slack * std::abs(result.gain))
    contradiction("the energy of the solution is at most {}", result.energy.upper);
  if (result.dual.function_norm == 0) return;
  result.lower = least / std::sqrt(result.energy.upper);
  result.upper = most / std::sqrt(result.energy.lower);
  if (result.gain > uncertainty) {
    result.lower = least / std::sqrt(result.gain + uncertainty + square(least));
    result.upper = most / std::sqrt(result.gain - uncertainty + square(most));
  }
}

/// How far rounding may move a gain.
double gain_rounding(const DualNorm& dual) {
  return 2 * (dual.value_rounding + dual.allowances.jumps) * dual.function_norm;
}

/// The allowances for a function whose residual is not measured.
DualNorm without_residual(const Operator& op, const Load& load, const CellTensor& v) {
  const EnergyProfile profile = reference_profile(op, v);
  DualNorm dual{.allowances = allowances(op, load, v, profile), .function_norm = profile.norm};
  dual.allowances.rounding +=
      stage_rounding * op.tree().size() * 2 * op.equivalence().upper * (profile.norm + dual.allowances.lifting_norm);
  dual.value_rounding = dual.allowances.rounding;
  return dual;
}

/// It has no lower bound. The flux bound takes the place of the dual norm over the root of c.
Certificate certified_by_flux(const Operator& op, const Load& load, const CellTensor& v, FluxBound flux) {
  Certificate result{.gain = -2 * Residual(op, load, nullptr).at(v) - flux.energy,
                     .dual = without_residual(op, load, v),
                     .strips = std::move(flux.strips)};
  const double root = std::sqrt(op.equivalence().lower);
  result.dual.value = flux.upper * root;
  result.dual.upper = result.dual.value + result.dual.allowances.total();
  result.error = {0, result.dual.upper / root};
  set_relative_bounds(op, load, v, result);
  return result;
}

}  // namespace

Certificate certify(const Operator& op, const Load& load, const CellTensor& v, double expected, Sides sides) {
  const PhaseTimer timer(Phase::certificate);
  if (op.field() != nullptr) return certify_with_field(op, load, v, expected);
  if (std::optional<FluxBound> flux = flux_bound(op, load, v)) return certified_by_flux(op, load, v, std::move(*flux));
  Certificate result{.gain = op.is_symmetric() ? gain_of(op, load, v) : 0,
                     .dual = dual_norm(op, load, v, expected, sides)};
  const auto [least, most] = op.equivalence();
  result.error = {result.dual.lower / std::sqrt(most), result.dual.upper / std::sqrt(least)};
  if (!op.is_symmetric()) {
    const double image = load.lifting ? most * load.lifting->error : 0;  // of the lifting's error
    result.error = {std::max(result.dual.lower - image, 0.0) * std::sqrt(least) / most,
                    (result.dual.upper + image) / std::sqrt(least)};
  }
  set_relative_bounds(op, load, v, result);
  return result;
}

// For the errors E and F of v and of the other function w, E^2 - F^2 = J(w) - J(v) exactly. That difference is the sum
// of the two residuals at w - v, so errors n of the data change it by at most n |w - v| <= n (E + F).
Certificate certify_by_comparison(const Operator& op, const Load& load, const CellTensor& v, const Certificate& other) {
  const PhaseTimer timer(Phase::certificate);
  Certificate result{.gain = gain_of(op, load, v), .dual = without_residual(op, load, v)};
  const double data =
      (result.dual.allowances.data() + other.dual.allowances.data()) / std::sqrt(op.equivalence().lower);
  const double rounding = gain_rounding(result.dual) + gain_rounding(other.dual);
  const double loss = other.gain - result.gain;
  const double most = other.error.upper;
  result.error.upper = data / 2 + std::sqrt(std::max(square(most + data / 2) + loss + rounding, 0.0));
  result.error.lower =
      std::sqrt(std::max(square(other.error.lower) + loss - rounding - data * (result.error.upper + most), 0.0));
  result.dual.value = result.dual.upper = result.error.upper * std::sqrt(op.equivalence().lower);
  set_relative_bounds(op, load, v, result);
  return result;
}

Certificate certify_by_comparison(const Operator& op, const CellTensor& v, const CertifiedFunction& other) {
  return certify_by_comparison(op, other.load, v,
                               {.error = {0, other.error},
                                .gain = gain_of(op, other.load, other.function),
                                .dual = without_residual(op, other.load, other.function)});
}

// The shifted norm bounds the form: |a(w, z)| is at most the product of the two norms.
Spectrum enclose_lifted_energy(const Operator& op, const CertifiedFunction& primal) {
  const Lifting& lifting = primal.load.lifting.value();
  const auto [energy, squared, uncertainty] =
      lifted(op, lifting, primal.function, without_residual(op, primal.load, primal.function));
  const double error = lifted_error(lifting, {0, primal.error}).upper;
  double radius = uncertainty + error * (2 * std::sqrt(std::abs(squared) + uncertainty) + error);
  if (!op.is_symmetric()) {  // then only C times the two wide norms does
    const EnergyProfile whole = reference_profile(op, sum_of(primal.function, lifting.function));
    const double wide_error = lifting.error + primal.error * std::sqrt(2 / op.equivalence().lower);
    radius = uncertainty + op.equivalence().upper * wide_error *
                               (2 * std::hypot(whole.norm, std::sqrt(op.floor()) * whole.l2_norm) + wide_error);
  }
  return std::isfinite(radius) ? Spectrum{energy - radius, energy + radius} : Spectrum{-HUGE_VAL, HUGE_VAL};
}

// For the functional l, with A z = l and any w: l(u) = l(v) + (g - A v)(w) + a(u - v, z - w).
Spectrum enclose_functional(const Operator& op, const CertifiedFunction& primal, const CertifiedFunction& adjoint) {
  const PhaseTimer timer(Phase::certificate);
  double centre = -Residual(op, adjoint.load, nullptr).at(primal.function) -
                  Residual(op, primal.load, &primal.function).at(adjoint.function);
  const DualNorm v = without_residual(op, primal.load, primal.function);
  const DualNorm w = without_residual(op, adjoint.load, adjoint.function);
  double radius =
      primal.error * adjoint.error + v.allowances.total() * w.function_norm + w.allowances.total() * v.function_norm;
  if (const std::optional<Lifting>& lifting = primal.load.lifting) {
    // The lifting's error e changes l(u) by l(e) - a(z, e). As a test function it has this norm.
    const EnergyProfile profile = reference_profile(op, lifting->function);
    const double root = std::sqrt(op.floor());
    const double adjoint_norm = std::sqrt(op.equivalence().upper) * w.function_norm + adjoint.error;
    centre -= Residual(op, adjoint.load, nullptr).at(lifting->function);
    radius += (adjoint.load.error + stage_rounding * op.tree().size() * adjoint.load.size) *
                  (root * profile.l2_norm + profile.norm) +
              (adjoint.load.size + adjoint.load.error) * (root * lifting->l2_error + lifting->error) +
              lifting->stretch * adjoint_norm * lifting->shifted_error();
  }
  const Spectrum more = op.field() != nullptr ? field_correction(op, primal, adjoint) : Spectrum{0, 0};
  return {centre - radius + more.lower, centre + radius + more.upper};
}

}  // namespace htwave
