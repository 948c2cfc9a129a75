// The intervals of a result file, computed again from its functions.
#include <fmt/format.h>

#include <algorithm>
#include <cmath>

#include "solver/eigen_parts.hpp"
#include "solver/solution.hpp"

namespace htwave {
namespace {

constexpr double verifying_slack = 0.05;      // of a width
constexpr double verifying_rounding = 3e-14;  // for each coordinate and ten more, of a value and its shift
constexpr double rounded_width = 10;          // times that; a width up to this may be all rounding, as in a cluster

/// The ends of a stated interval that a recomputed one is compared with.
EigenvalueBounds as_stated(EigenvalueBounds bounds, const Eigenvalue& stated) {
  if (stated.proven) bounds.lower = bounds.proven_lower;
  return bounds;
}

double allowed_excess(double width, double slack, double rounding) {
  return std::max(slack * width, std::min(width, rounded_width * rounding)) + rounding;
}

bool is_confirmed(const Eigenvalue& stated, const Eigenvalue& recomputed, double rounding) {
  const double allowed = allowed_excess(stated.upper - stated.lower, verifying_slack, rounding);
  return recomputed.lower >= stated.lower - allowed && recomputed.upper <= stated.upper + allowed &&
         std::abs(recomputed.value - stated.value) <= allowed;
}

}  // namespace

std::optional<Families> EigenSolver::Parts::on_cube(const std::vector<StoredFunction>& stored) const {
  Families families;
  Size size = 0;
  for (StoredFunction family : stored) {
    family.factor = family.factor / amplitude();
    std::optional<CellTensor> cells = cells_of(*op, family, 0, true);
    if (!cells) return std::nullopt;
    size += members(families.emplace_back(share(std::move(*cells)))->tensor);
  }
  return size > count ? std::optional(families) : std::nullopt;
}

EigenSolver::Recomputed EigenSolver::verify(const StoredStates& states, const std::vector<Eigenvalue>& stated,
                                            const Vector& radii) const {
  const std::optional<Families> families = parts_->on_cube(states.families);
  const std::optional<Families> earlier = parts_->on_cube(states.earlier_families);
  if (!families || (!earlier && !states.earlier_families.empty()))
    return {.fault = "its functions do not live on the problem's box"};
  Vector widths;
  const double least_unit = parts_->settings.absolute_tolerance / parts_->settings.tolerance;
  for (const Eigenvalue& own : stated)
    widths.push_back(std::fmin((own.upper - own.lower) / std::max(std::abs(own.value), least_unit), 1.0));
  const auto [narrowest, widest] = std::ranges::minmax(widths);
  // The run may have stopped before it found a proof, which then must not displace the lower ends that it assumed.
  const EigenCertifier certifier = parts_->certifier->without_preference_for_proofs();
  Recomputed found{std::vector<Eigenvalue>(stated.size(), {-HUGE_VAL, 0, HUGE_VAL, true})};
  Vector least_radii(stated.size(), HUGE_VAL);
  // The stated intervals come from one of these efforts.
  for (const double tolerance : {parts_->settings.tolerance, widest / 30, narrowest / 30}) {
    EigenCertificate certificate = certifier.certify(list_of(*families), tolerance);
    if (earlier)
      certificate = certifier.merged(std::move(certificate), certifier.certify(list_of(*earlier), tolerance));
    const auto exponent = static_cast<int>(parts_->op->exponent());
    found.fault.reset();
    for (std::size_t k = 0; k < stated.size(); ++k) {
      const Eigenvalue own = parts_->in_units(as_stated(certificate.eigenvalues[k], stated[k]));
      Eigenvalue& best = found.eigenvalues[k];
      if (!(own.lower < best.lower)) best = {own.lower, best.value, best.upper, own.proven};
      best = {best.lower, own.value, std::min(best.upper, own.upper), best.proven};
      least_radii[k] = std::min(least_radii[k], std::ldexp(certificate.eigenvalues[k].radius, exponent));
      // An allowance for rounding follows the last bits of the functions, which storing them has changed.
      const double shifted =
          std::ldexp(std::abs(certificate.eigenvalues[k].value) + std::abs(parts_->op->shift()), exponent);
      const double rounding = verifying_rounding * (10 + dim()) * shifted;
      if (!is_confirmed(stated[k], best, rounding))
        found.fault = "a recomputed interval or value differs from the stated one";
      if (!found.fault && !(least_radii[k] <= radii[k] + allowed_excess(radii[k], 2 * verifying_slack, rounding)))
        found.fault = fmt::format("the recomputed radius of eigenvalue {} exceeds the stated one", k + 1);
    }
    if (!found.fault) break;
  }
  return found;
}

}  // namespace htwave
