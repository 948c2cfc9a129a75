#include "certify/eigen_certificate.hpp"

#include <algorithm>
#include <cmath>

#include "certify/family_residual.hpp"
#include "core/contradiction.hpp"
#include "core/counters.hpp"

namespace htwave {
namespace {

/// Of the gap up to the next member's eigenvalue. Within this share of it, no other is assumed to lie.
constexpr double trusted_gap = 0.5;
constexpr double wanted_radius = 0.25;  // of that gap, for the next member
constexpr double residual_share = 0.8;  // of a width; the rest is for the data and rounding
/// A proven gap is used, and the residuals are driven down to suit it, if it is this share of the observed one.
constexpr double least_proven_gap = 0.01;
constexpr double good_gap_share = 0.2;    // of the widest gap
constexpr double narrowest_gap = 1e-4;    // of the members' spread; a narrower one is not resolved
constexpr double crossing_slack = 1e-12;  // two proven ends that cross by more do not do so by rounding

Vector less_shift(Vector quotients, double shift) {
  for (double& quotient : quotients) quotient -= shift;
  return quotients;
}

double width_unit(const Vector& values, Size k, bool holds_zero) {
  return std::abs(holds_zero ? std::ranges::max(values, {}, square) : values[k]);
}

/// The first place from `count` on with a proven gap that is worth using, or 0.
Size proven_cut(const Vector& quotients, const Vector& floors, Size count) {
  const Size cut = cut_of(quotients, count);
  for (Size k = count; k <= cut; ++k) {
    if (floors[k] - quotients[k - 1] > least_proven_gap * (quotients[cut] - quotients[cut - 1])) return k;
  }
  return 0;
}

void raise_to(Vector& bounds, const Vector& others) {
  for (std::size_t k = 0; k < bounds.size(); ++k)
    bounds[k] = std::max({bounds[k], others[k], k > 0 ? bounds[k - 1] : 0});
}

/// Lower bounds of the lowest `count` eigenvalues, if the first `cut` members stand for the lowest ones.
Vector assumed_bounds(const TrialMatrices& trial, Size count, Size cut) {
  const auto lowest_reach = [&](Size k) { return trial.quotient(k) - trial.radius(k); };
  double squared_radii = 0;  // of the members that overlap with the last one
  for (Size k = 0; k < cut; ++k)
    squared_radii += trial.quotient(k) + trial.radius(k) < lowest_reach(cut - 1) ? 0 : square(trial.radius(k));
  const double last = trial.quotient(cut - 1);
  const double separation = last + std::max(trusted_gap * (lowest_reach(cut) - last), std::sqrt(squared_radii));
  Vector bounds = lehmann_bounds(trial, count, cut, separation);
  // The eigenvalue that a later member stands for may lie anywhere within its radius, also below the separation.
  for (Size later = cut; later < trial.size(); ++later) {
    for (double& bound : bounds) bound = std::min(bound, lowest_reach(later));
  }
  return bounds;
}

}  // namespace

bool EigenCertificate::is_proven() const { return std::ranges::all_of(eigenvalues, &EigenvalueBounds::is_proven); }

Size cut_of(const Vector& values, Size count) {
  double widest = 0;
  for (Size k = count; k < std::ssize(values); ++k) widest = std::max(widest, values[k] - values[k - 1]);
  Size cut = count;
  while (values[cut] - values[cut - 1] < good_gap_share * widest) ++cut;
  return cut;
}

// By Temple's inequality, an interval is as wide as the squared residual times the separation over the distance to it.
Vector EigenCertifier::wanted_residuals(const Vector& quotients, double tolerance) const {
  const Vector values = less_shift(quotients, op_->shift());
  const Vector floors = floors_->floors(quotients, tolerance);
  const Size cut = cut_of(quotients, count_);
  const double gap =
      std::max(quotients[cut] - quotients[cut - 1], narrowest_gap * (quotients.back() - quotients.front()));
  const Size proven = proven_cut(quotients, floors, count_);
  const double separation = proven > 0 ? floors[proven] : quotients[cut - 1] + trusted_gap * (1 - wanted_radius) * gap;
  Vector wanted;
  for (Size k = 0; k < std::ssize(quotients); ++k) {
    const Size own = std::min(k, count_ - 1);
    const double width = residual_share * tolerance *
                         std::max(width_unit(values, own, false), tolerance * width_unit(values, own, true));
    const double radius = std::max(wanted_radius * gap, width);
    const double area = k < (proven > 0 ? proven : cut)
                            ? std::min(width * std::max(separation - quotients[k], width), square(radius))
                            : square(radius);
    wanted.push_back(std::sqrt(area / separation));
  }
  return wanted;
}

EigenCertificate EigenCertifier::certify(const CellTensor& family, double tolerance) const {
  const PhaseTimer timer(Phase::certificate);
  TrialMatrices trial;
  FamilyResidual residual(*op_, family, trial);
  const Size size = trial.size();
  Vector quotients(size);
  for (Size k = 0; k < size; ++k) quotients[k] = trial.quotient(k);
  const double shift = op_->shift();
  const Vector values = less_shift(quotients, shift);
  if (!std::ranges::all_of(quotients, [](double quotient) { return quotient > 0 && std::isfinite(quotient); }))
    return {std::vector<EigenvalueBounds>(count_, {-shift, -shift, 0, HUGE_VAL}), HUGE_VAL, 0, Vector(size, 1.0)};

  const Vector floors = floors_->floors(quotients, tolerance, &family);
  Vector proven(floors.begin(), floors.begin() + count_);
  Vector assumed = proven;
  const bool aims_at_proof = op_->is_reference() || proven_cut(quotients, floors, count_) > 0;
  if (!op_->is_reference()) {
    residual.bound_residuals(wanted_residuals(quotients, tolerance));
    for (Size cut = 1; cut <= size; ++cut) {
      if (!(floors[cut] > quotients[cut - 1])) continue;
      raise_to(proven, lehmann_bounds(trial, count_, cut, floors[cut]));
    }
    for (Size cut = count_; cut < size; ++cut) raise_to(assumed, assumed_bounds(trial, count_, cut));
  }

  const Vector upper = ritz_bounds(trial, count_);
  EigenCertificate result{.width = 0, .masses = diagonal(trial.mass), .allowances = residual.allowances()};
  for (Size k = 0; k < count_; ++k) {
    if (!(proven[k] <= (1 + crossing_slack) * upper[k]))
      contradiction("eigenvalue {} of the shifted operator is at least {} and at most {}", k + 1, proven[k], upper[k]);
    const double rounding = stage_rounding * std::abs(shift);
    const bool is_proof_near = aims_at_proof || upper[k] - proven[k] < tolerance * std::abs(values[k]);
    const auto lower_end = [&](double bound) { return std::min(bound, quotients[k]) - shift - rounding; };
    const EigenvalueBounds bounds{lower_end(proven[k]),
                                  lower_end(is_proof_near ? proven[k] : std::max(proven[k], assumed[k])), values[k],
                                  upper[k] - shift + rounding};
    const double unit = width_unit(values, k, bounds.lower <= 0 && bounds.upper >= 0);
    const double width = (bounds.upper - bounds.lower) / unit;
    result.width = std::max(result.width, std::isnan(width) ? HUGE_VAL : width);
    result.noise =
        std::max(result.noise, (op_->is_reference() ? 1 : 2) *
                                   (trial.energy_errors[k] + quotients[k] * trial.mass_errors[k] + rounding) / unit);
    result.eigenvalues.push_back(bounds);
  }
  return result;
}

}  // namespace htwave
