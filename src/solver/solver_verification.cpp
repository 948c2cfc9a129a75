// Bounds on the error of any stored function.
#include <algorithm>

#include "function/stored_measure.hpp"
#include "solver/solution.hpp"
#include "solver/solver_parts.hpp"
#include "tensor/hsvd.hpp"

namespace htwave {
namespace {

/// To verify a bound by comparison, the other solution need not be better than this share of it.
constexpr double verifying_share = 0.25;
/// Of the bound, for the accuracies with which the flux of a field is sought.
constexpr std::array flux_shares{0.3, 0.1, 0.02};

}  // namespace

void Solver::Parts::sharpen(const CellTensor& v, double wanted, ErrorBounds& bounds) const {
  if (op->field() != nullptr) {  // a better flux gives a better bound
    const Load& load = iteration->load();
    const double norm = reference_profile(*op, load.lifting ? sum_of(v, load.lifting->function) : v).norm;
    for (const double share : flux_shares) {
      if (bounds.upper > wanted)
        bounds.upper = std::min(bounds.upper, certify(*op, load, v, share * wanted * norm).upper);
    }
    return;
  }
  const Settings finer{.tolerance = verifying_share * wanted / 2, .method = Method::galerkin};
  Iteration again(*op, nullptr, iteration->load(), finer);
  double compared = wanted;
  while (bounds.upper > wanted && compared > verifying_share * wanted && !step(again, {})) {
    if (!(again.state().error_upper < compared)) continue;
    compared = again.state().error_upper;
    const Certificate found =
        certify_by_comparison(*op, v, {again.load(), *again.best(), again.state().error_absolute});
    bounds = {std::max(bounds.lower, found.lower), std::min(bounds.upper, found.upper)};
  }
}

std::optional<ErrorBounds> Solver::verify(const StoredFunction& function, double wanted) const {
  const Operator& op = *parts_->op;
  const Load& load = parts_->iteration->load();
  auto [v, fit] = parts_->unknown_of(times_roots(function, parts_->setup->distributions(), 1));
  if (!v) return std::nullopt;
  const double weighting = parts_->weighting_error(fit, *v, 1);
  if (load.lifting) {
    *v = sum_of(*v, load.lifting->function, -1);
    v->tensor = orthogonalise(BlockTensor(v->tensor));
  }
  const double norm = reference_profile(op, *v).norm;
  if (!(norm < largest_norm)) return ErrorBounds{1, HUGE_VAL};
  if (load.parts.empty())
    return norm <= (load.lifting ? constant_rounding : 0) ? ErrorBounds{} : ErrorBounds{HUGE_VAL, HUGE_VAL};
  const Certificate certificate = certify(op, load, *v, parts_->settings.tolerance * norm / 2);
  const double error = weighting > 0 ? weighting / (1 - fit.error) / std::sqrt(certificate.energy.lower) : 0;
  ErrorBounds bounds{std::max(certificate.lower - error, 0.0), certificate.upper + error,
                     2 * certificate.dual.allowances.jumps > certificate.dual.upper};
  if (norm == 0 && !load.lifting) bounds.upper = std::min(bounds.upper, 1.0);  // the error of 0 is u
  if ((!op.is_reference() || op.field() != nullptr) && op.is_symmetric() && !bounds.has_jumps &&
      bounds.lower <= wanted && wanted > 0)
    parts_->sharpen(*v, wanted, bounds);
  return bounds;
}

}  // namespace htwave
