#include "certify/eigen_certificate.hpp"

#include <algorithm>
#include <cmath>
#include <deque>

#include "certify/family_residual.hpp"
#include "certify/residual_budget.hpp"
#include "core/contradiction.hpp"
#include "core/counters.hpp"
#include "parallel/decisions.hpp"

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
/// A large family is measured in parts, since its allowances are those of all its members together.
constexpr Size members_per_part = 32;

// Of the places above the count where separate functions are cut.
constexpr Size fewest_spare_places = 3;
constexpr Size most_spare_places = 64;
constexpr Size count_per_spare_place = 3;
constexpr Size farthest_cut = 96;
constexpr double cluster_spacings = 4;  // mean ones, within which farther places count too

double widest_gap(const Vector& values, Size count) {
  double widest = 0;
  for (Size k = count; k < std::ssize(values); ++k) widest = std::max(widest, values[k] - values[k - 1]);
  return widest;
}

/// The first place from `count` on with a proven gap that is worth using, or 0.
Size proven_cut(const Vector& quotients, const Vector& floors, Size count, Size cut) {
  for (Size k = count; k <= cut; ++k) {
    if (floors[k] - quotients[k - 1] > least_proven_gap * (quotients[cut] - quotients[cut - 1])) return k;
  }
  return 0;
}

/// If the first `cut` members stand for the lowest eigenvalues.
Separation assumed_separation(const TrialMatrices& trial, Size cut) {
  const auto lowest_reach = [&](Size k) { return trial.quotient(k) - trial.downward_radius(k); };
  double squared_radii = 0;  // of the members that overlap with the last one
  for (Size k = 0; k < cut; ++k) {
    const double radius = trial.downward_radius(k);
    squared_radii += trial.quotient(k) + radius < lowest_reach(cut - 1) ? 0 : square(radius);
  }
  const double last = trial.quotient(cut - 1);
  Separation separation{last + std::max(trusted_gap * (lowest_reach(cut) - last), std::sqrt(squared_radii))};
  // The eigenvalue that a later member stands for may lie anywhere within its radius, also below the separation.
  for (Size later = cut; later < trial.size(); ++later)
    separation.ceiling = std::min(separation.ceiling, lowest_reach(later));
  return separation;
}

FamilyList in_parts(const FamilyList& families, std::deque<CellTensor>& storage) {
  FamilyList parts;
  for (const CellTensor* family : families) {
    const Size size = members(family->tensor);
    if (size <= most_joint_functions) parts.push_back(family);
    for (Size first = 0; size > most_joint_functions && first < size; first += members_per_part)
      parts.push_back(&storage.emplace_back(some_members(*family, first, std::min(members_per_part, size - first))));
  }
  return parts;
}

bool has_positive_quotients(const TrialMatrices& trial) {
  return std::ranges::all_of(trial.quotients(),
                             [](double quotient) { return quotient > 0 && std::isfinite(quotient); });
}

}  // namespace

Vector packed_bounds(std::span<const EigenvalueBounds> all) {
  Vector numbers;
  for (const auto& [proven_lower, lower, value, upper, radius] : all)
    numbers.insert(numbers.end(), {proven_lower, lower, value, upper, radius});
  return numbers;
}

std::vector<EigenvalueBounds> unpacked_bounds(std::span<const double> numbers) {
  std::vector<EigenvalueBounds> all;
  for (NumberReader reader(numbers); !reader.is_at_end();)
    all.push_back({reader.number(), reader.number(), reader.number(), reader.number(), reader.number()});
  return all;
}

bool EigenCertificate::is_proven() const { return std::ranges::all_of(eigenvalues, &EigenvalueBounds::is_proven); }

bool EigenCertificate::is_refuted_by(const EigenCertificate& later) const {
  return !std::ranges::equal(eigenvalues, later.eigenvalues, std::less_equal(), &EigenvalueBounds::lower,
                             &EigenvalueBounds::upper);
}

Size cut_of(const Vector& values, Size count) {
  const double widest = widest_gap(values, count);
  Size cut = count;
  while (cut + 1 < std::ssize(values) && values[cut] - values[cut - 1] < good_gap_share * widest) ++cut;
  return cut;
}

Vector EigenCertifier::budget(const Vector& quotients, double tolerance, Size cut,
                              std::optional<std::pair<Size, double>> proven, bool is_one_family) const {
  const double gap =
      std::max(quotients[cut] - quotients[cut - 1], narrowest_gap * (quotients.back() - quotients.front()));
  const auto [place, separation] =
      proven.value_or(std::pair(cut, quotients[cut - 1] + trusted_gap * (1 - wanted_radius) * gap));
  const double largest = std::max(unit_of(quotients.front()), unit_of(quotients.back()));
  Vector widths;
  for (Size k = 0; k < aim_.count; ++k)
    widths.push_back(residual_share * tolerance * std::max(unit_of(quotients[k]), tolerance * largest));
  return residual_budget(quotients, std::move(widths), {place, separation, wanted_radius * gap},
                         is_one_family && std::ssize(quotients) <= most_joint_functions);
}

Size spare_places(Size count) {
  return std::min(fewest_spare_places + count / count_per_spare_place, most_spare_places);
}

Size highest_cut(const Vector& values, Size count) {
  const double spacing = (values.back() - values.front()) / static_cast<double>(values.size());
  const auto is_near = [&](Size k) {
    return k - count < spare_places(count) ||
           (k - count <= farthest_cut && values[k] - values[count] <= cluster_spacings * spacing);
  };
  Size cut = count;
  while (cut + 1 < std::ssize(values) && is_near(cut)) ++cut;
  return cut;
}

// A higher cut asks less of the functions below the count, and more of those above. The work for a function is about
// the inverse square of its residual. Far above the count, separate functions need not be the next ones in turn.
Size EigenCertifier::top_cut(const Vector& quotients, bool is_one_family) const {
  if (is_one_family) return cut_of(quotients, aim_.count);
  const Size last = highest_cut(quotients, aim_.count) + 1;
  const Vector near(quotients.begin(), quotients.begin() + last);
  const double least_gap = good_gap_share * widest_gap(near, aim_.count);
  Size best = aim_.count;
  double least = HUGE_VAL;
  for (Size cut = aim_.count; cut < last; ++cut) {
    if (near[cut] - near[cut - 1] < least_gap) continue;
    const Vector wanted = budget(near, aim_.tolerance, cut, std::nullopt, false);
    double work = 0;
    for (const double residual : wanted) work += 1 / square(residual);
    if (work < least) best = cut;
    least = std::min(least, work);
  }
  return best;
}

Vector EigenCertifier::floors(const Vector& quotients, double tolerance, const CellTensor* lowest) const {
  Vector found = aim_.follows_well ? Vector{0} : floors_->floors(quotients, tolerance, lowest);
  found.resize(quotients.size() + 1, found.back());
  return found;
}

Vector EigenCertifier::wanted_residuals(const Vector& quotients, double tolerance, bool is_one_family) const {
  const Vector floors = this->floors(quotients, tolerance, nullptr);
  const Size cut = top_cut(quotients, is_one_family);
  const Size proven = proven_cut(quotients, floors, aim_.count, cut);
  return budget(quotients, tolerance, cut, proven > 0 ? std::optional(std::pair(proven, floors[proven])) : std::nullopt,
                is_one_family);
}

std::vector<EigenvalueBounds> EigenCertifier::bounds(const TrialMatrices& trial, const Vector& floors,
                                                     double tolerance) const {
  const Vector quotients = trial.quotients();
  const bool is_one_family = trial.families.empty();
  const Size cut = top_cut(quotients, is_one_family);
  const Vector upper = upper_bounds(trial);
  const Vector proven = lower_bounds(trial, floors);
  const bool aims_at_proof =
      trial.residual.size() == 0 || (aim_.prefers_proofs && proven_cut(quotients, floors, aim_.count, cut) > 0);
  std::vector<Separation> separations(aim_.count);
  for (Size k = aim_.count; k <= (is_one_family ? trial.size() - 1 : cut) && !aims_at_proof; ++k)
    separations.push_back(assumed_separation(trial, k));
  const Vector assumed = aims_at_proof ? proven : lower_bounds(trial, floors, separations);

  const double shift = op_->shift();
  const double rounding = stage_rounding * std::abs(shift);
  std::vector<EigenvalueBounds> all;
  for (Size k = 0; k < aim_.count; ++k) {
    if (!(proven[k] <= (1 + crossing_slack) * upper[k]))
      contradiction("eigenvalue {} of the shifted operator is at least {} and at most {}", k + 1, proven[k], upper[k]);
    const bool is_proof_near =
        aim_.prefers_proofs && !aim_.follows_well && upper[k] - proven[k] < tolerance * unit_of(quotients[k]);
    const auto lower_end = [&](double bound) { return std::min({bound, quotients[k], upper[k]}) - shift - rounding; };
    EigenvalueBounds& own =
        all.emplace_back(EigenvalueBounds{aim_.follows_well ? -HUGE_VAL : lower_end(proven[k]),
                                          lower_end(is_proof_near ? proven[k] : std::max(proven[k], assumed[k])),
                                          quotients[k] - shift, std::max(upper[k], quotients[k]) - shift + rounding});
    // Lower states of other wells can pull a quotient down, as higher ones push it up.
    if (aim_.follows_well) own.upper += own.value - own.lower;
    own.radius = std::fmin((1 + stage_rounding) * trial.radius(k) + rounding,
                           (1 + stage_rounding) * std::max(own.value - own.proven_lower, own.upper - own.value));
  }
  return all;
}

Vector EigenCertifier::set_widths(EigenCertificate& certificate) const {
  Vector units;
  certificate.width = certificate.relative_width = 0;
  for (const EigenvalueBounds& own : certificate.eigenvalues) {
    const double size = own.lower <= 0 && own.upper >= 0 ? certificate.largest_value : std::abs(own.value);
    const auto raise = [&](double& widest, double unit) {
      const double width = (own.upper - own.lower) / unit;
      widest = std::max(widest, std::isnan(width) ? HUGE_VAL : width);
    };
    raise(certificate.relative_width, size);
    raise(certificate.width, units.emplace_back(std::max(size, aim_.least_unit)));
  }
  return units;
}

EigenCertificate EigenCertifier::certify(const MeasuredFamily& all, double tolerance, const CellTensor& lowest) const {
  const PhaseTimer timer(Phase::certificate);
  const TrialMatrices& trial = all.trial;
  const double shift = op_->shift();
  const double rounding = stage_rounding * std::abs(shift);
  if (!has_positive_quotients(trial)) {
    const double least = -shift - rounding;
    return {.eigenvalues =
                std::vector<EigenvalueBounds>(aim_.count, {aim_.follows_well ? -HUGE_VAL : least, least, 0, HUGE_VAL}),
            .masses = Vector(trial.size(), 1.0)};
  }
  const Vector quotients = trial.quotients();
  const Vector floors = this->floors(quotients, tolerance, &lowest);
  const Communicator& comm = op_->tree().comm();
  Vector numbers;
  comm.together([&] {
    if (comm.is_coordinator()) numbers = packed_bounds(bounds(trial, floors, tolerance));
  });
  EigenCertificate result{.eigenvalues = unpacked_bounds(comm.broadcast(std::move(numbers))),
                          .quotients = quotients,
                          .masses = diagonal(trial.mass),
                          .allowances = all.allowances};
  // Separate functions far above the cut may be anything.
  const Size last = trial.families.empty() ? trial.size() - 1 : top_cut(quotients, false);
  for (Size k = 0; k <= last; ++k)
    result.largest_value = std::max(result.largest_value, std::abs(quotients[k] - shift));
  const Vector units = set_widths(result);
  for (Size k = 0; k < aim_.count; ++k) {
    const double error = trial.energy_errors[k] + quotients[k] * trial.mass_errors[k] + rounding;
    result.noise = std::max(result.noise, (op_->is_reference() ? 1 : 2) * error / units[k]);
  }
  return result;
}

EigenCertificate EigenCertifier::certify(FamilyList families, double tolerance, Residuals residuals) const {
  const PhaseTimer timer(Phase::certificate);
  std::deque<CellTensor> parts;
  families = in_parts(families, parts);
  std::vector<MeasuredFamily> measured(families.size());
  std::deque<FamilyResidual> unbounded;
  for (std::size_t k = 0; k < families.size(); ++k)
    measured[k].allowances = unbounded.emplace_back(*op_, *families[k], measured[k].trial).allowances();
  MeasuredFamily all = joined_families(*op_, measured);
  fill_pairs(*op_, families, all.trial);
  EigenCertificate by_floors = certify(all, tolerance, *families[0]);
  const bool has_sharp_floors = !aim_.follows_well && (op_->is_reference() || by_floors.width <= tolerance);
  if (residuals == Residuals::skip || has_sharp_floors || !has_positive_quotients(all.trial)) return by_floors;

  const Vector wanted = wanted_residuals(all.trial.quotients(), tolerance, families.size() == 1);
  auto first = wanted.begin();
  for (const MeasuredFamily& family : measured) {
    unbounded.front().bound_residuals(Vector(first, first + family.trial.size()));
    unbounded.pop_front();
    first += family.trial.size();
  }
  TrialMatrices bounded = joined_families(*op_, measured).trial;
  all.trial.residual = std::move(bounded.residual);
  all.trial.residual_errors = std::move(bounded.residual_errors);
  return certify(all, tolerance, *families[0]);
}

EigenCertificate EigenCertifier::merged(EigenCertificate newer, const EigenCertificate& earlier) const {
  for (Size k = 0; k < aim_.count; ++k) {
    EigenvalueBounds& own = newer.eigenvalues[k];
    const EigenvalueBounds& old = earlier.eigenvalues[k];
    own.upper = std::max(std::min(own.upper, old.upper), own.value);
    own.proven_lower = std::min(std::max(own.proven_lower, old.proven_lower), own.value);
    own.lower = std::min(std::max(own.lower, old.lower), own.value);
    own.radius = std::min(own.radius, (1 + stage_rounding) * (old.radius + std::abs(own.value - old.value)));
  }
  static_cast<void>(set_widths(newer));
  return newer;
}

}  // namespace htwave
