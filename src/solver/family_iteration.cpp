#include "solver/family_iteration.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>

#include "core/counters.hpp"
#include "core/fail.hpp"
#include "engine/product_states.hpp"
#include "solver/resources.hpp"
#include "space/eigenfunctions.hpp"

namespace htwave {
namespace {

constexpr double start_accuracy = 1e-4;
constexpr Size products_per_family = 32;  // where one family would be too large
constexpr double product_share = 0.01;    // of the tolerance, for the factors of a separable operator's eigenfunctions

// The family has members beyond those asked for, among which it seeks a gap.
constexpr Size fewest_spare = 3;
constexpr Size first_spare = 12;  // at most
constexpr Size most_spare = 24;
constexpr double cluster_share = 2e-3;  // of the mean spacing; a narrower gap is not worth cutting at
constexpr double settled_share = 0.1;   // of a gap, for the errors of the values on both sides
constexpr double sinking_reach = 4;     // times its last fall, that a value may yet fall
constexpr int youngest_settled = 3;     // iterations, before which another level may still enter

// Costs are relative widths, in units of the tolerance that is aimed for.
constexpr double cost_reduction = 0.01;  // of the cost, that an iteration aims for
constexpr double rank_cost_share = 0.4;
constexpr double grid_cost_share = 0.01;
constexpr double search_share = 0.03;  // for what the corrections need not find
constexpr double hopeful_cost = 3;     // before an iteration, if its result is to be certified
constexpr double least_room = 0.1;     // of the tolerance, that is aimed for however much of it the noise takes
constexpr double flops_between_certificates = 4;  // over those of the last one
constexpr double near_end = 30;                   // from this cost on, the next certificate is the final one
constexpr double first_tolerance = 1e-2;
constexpr double cost_record = 0.9;
constexpr int most_sweeps_without_gain = 12;
constexpr double finest_tolerance = 1e-15;

/// Whether a lower end assumes that no eigenvalue was missed, though one may still enter the family.
bool is_provisional(const EigenCertificate& certificate, const FamilyState& state) {
  return !certificate.is_proven() && state.best_age < youngest_settled;
}

/// Ritz values lie above the eigenvalues, so one below its lower end shows that a state was missed.
bool is_refuted(const EigenCertificate& certificate, const Vector& values, double shift) {
  for (std::size_t k = 0; k < certificate.eigenvalues.size(); ++k) {
    const EigenvalueBounds& bounds = certificate.eigenvalues[k];
    if (!bounds.is_proven() && values[k] - shift < bounds.lower) return true;
  }
  return false;
}

}  // namespace

FamilyIteration::FamilyIteration(const EigenSetting& setting)
    : EigenIteration(setting),
      op_(setting.op),
      count_(setting.count),
      settings_(setting.settings),
      certifier_(setting.certifier) {
  state_.tolerance = settings_.tolerance;
  state_.iterate = state_.best = op_.is_reference()
                                     ? products(start_accuracy)
                                     : first_family(count_ + std::clamp(count_ / 4, fewest_spare, first_spare));
  state_.best_tolerance = op_.is_reference() ? start_accuracy : 1;
  certificate_ = certifier_.certify(list_of(state_.best), state_.best_tolerance);
}

Families FamilyIteration::products(double accuracy) const {
  const Size size = count_ + 1;
  Families families;
  for (CellTensor& family : lowest_products(op_.tree(), own_levels(op_, accuracy), size,
                                            size <= most_joint_functions ? size : products_per_family, size))
    families.push_back(share(std::move(family)));
  return families;
}

Families FamilyIteration::first_family(Size size) const {
  return {share(setting_.search.lowest_family(size, std::max(settings_.max_rank, static_cast<int>(size))))};
}

Sweep FamilyIteration::sweep_of(const CellTensor& family) {
  space_ = std::make_unique<const GalerkinSpace>(op_, family.grids, eigen_degree, space_.get());
  return {*space_, no_load_, space_->enter(family)};
}

void FamilyIteration::restore(StateRecord record) {
  FamilyState state;
  load_fields(record, state);
  check_families(state.iterate);
  check_families(state.best);
  if (state.iterate.size() > 1 && !op_.is_reference()) fail_file("the checkpoint has too many families");
  if (std::exchange(state.tolerance, settings_.tolerance) != settings_.tolerance) {
    state.stalls = 0;
    state.tightness = 1;
  }
  certificate_ = certifier_.certify(list_of(state.best), state.best_tolerance);
  state_ = std::move(state);
  history_ = std::move(record.history);
}

std::optional<StopReason> FamilyIteration::stop_reason() const {
  const bool is_settled = !is_provisional(certificate_, state_);
  if (is_settled && certificate_.width <= settings_.tolerance) return StopReason::converged;
  if (state_.exhausted_rank >= settings_.max_rank) return StopReason::max_rank;
  if (state_.stalls >= most_sweeps_without_gain || (is_settled && is_below_noise())) return stall_reason();
  if (std::ssize(history_) >= settings_.max_iterations) return StopReason::max_iterations;
  return std::nullopt;
}

CertifiedStates FamilyIteration::result() const {
  return newest_ ? with_earlier({state_.iterate, *newest_}, {state_.best, certificate_})
                 : CertifiedStates{state_.best, certificate_};
}

bool FamilyIteration::is_cluster_too_large() const { return members(state_.iterate[0]->tensor) >= count_ + most_spare; }

void FamilyIteration::advance() {
  Draft draft{state_, certificate_};
  history_.push_back(next_progress(op_.tree().comm(), history_, [&](Progress& progress) {
    if (op_.is_reference()) {
      refine_products(draft);
    } else {
      sweep(draft, progress);
    }
    describe(draft.state.iterate, draft.certificate, op_.is_reference() ? draft.certificate.width : draft.state.cost,
             progress);
  }));
  state_ = std::move(draft.state);
  certificate_ = std::move(draft.certificate);
  newest_.reset();
}

bool FamilyIteration::has_uncertified_iterate() const {
  return !op_.is_reference() && state_.age > 0 && state_.age != state_.best_age;
}

// The upper ends are cheap, so they come first.
void FamilyIteration::certify_newest() {
  const double tolerance = std::clamp(state_.cost, settings_.tolerance, 1.0);
  for (const auto residuals : {EigenCertifier::Residuals::skip, EigenCertifier::Residuals::bound})
    newest_ = certifier_.certify(list_of(state_.iterate), tolerance, residuals);
}

double FamilyIteration::offer(const Families& family, double tolerance, Draft& draft) const {
  EigenCertificate certificate = certifier_.certify(list_of(family), tolerance);
  const double width = certificate.width;
  const bool supersedes = is_provisional(draft.certificate, draft.state) && draft.state.age >= youngest_settled;
  if (width < draft.certificate.width || supersedes || draft.certificate.is_refuted_by(certificate)) {
    draft.certificate = std::move(certificate);
    draft.state.best = family;
    draft.state.best_tolerance = tolerance;
    draft.state.best_age = draft.state.age;
  }
  return width;
}

void FamilyIteration::refine_products(Draft& draft) const {
  FamilyState& state = draft.state;
  const double tolerance = std::max(state.tightness * settings_.tolerance, finest_tolerance);
  const double before = draft.certificate.width;
  double share_of_shifted = 1;
  for (const EigenvalueBounds& bounds : draft.certificate.eigenvalues)
    share_of_shifted =
        std::min(share_of_shifted, certifier_.unit_of(bounds.value + op_.shift()) / (bounds.value + op_.shift()));
  state.iterate = products(std::max(product_share * share_of_shifted * tolerance, finest_tolerance));
  const double width = offer(state.iterate, tolerance, draft);
  state.stalls = width < cost_record * before ? 0 : state.stalls + most_sweeps_without_gain / 2;
  state.tightness *= std::clamp(product_share * settings_.tolerance / width, square(product_share), 1.0);
}

Vector FamilyIteration::weights(const Vector& values, double tolerance) const {
  Vector weights = certifier_.wanted_residuals(values, tolerance, true);
  for (double& weight : weights) weight = 1 / (weight * std::sqrt(op_.equivalence().lower));
  return weights;
}

Size FamilyIteration::next_size(const Vector& values, const Vector& errors, int age) const {
  const Size size = std::ssize(values);
  const Size cut = cut_of(values, count_);
  const double gap = values[cut] - values[cut - 1];
  const double narrow = cluster_share * spacing_of(op_, values);
  const double error = std::ranges::max(std::span(errors).first(gap > narrow ? cut + 1 : size));
  if (age < youngest_settled || error > settled_share * std::max(gap, narrow)) return size;
  // A later member may be in another well, and still be sinking.
  Size kept = size;
  while (kept > cut + 1 && values[kept - 1] - sinking_reach * errors[kept - 1] > values[cut - 1]) --kept;
  if (gap > narrow) return kept;
  return std::min(count_ + 3 * (size - count_), count_ + most_spare);
}

void FamilyIteration::sweep(Draft& draft, const Progress& progress) {
  FamilyState& state = draft.state;
  const double room = std::max(1 - 2 * draft.certificate.noise / settings_.tolerance, least_room);
  const double aim = std::max(state.tightness * room * settings_.tolerance, finest_tolerance);
  const double tolerance = std::max(aim, std::min(cost_reduction * state.cost, first_tolerance));
  Sweep sweep = sweep_of(*state.iterate[0]);
  Vector errors = sweep.values();
  const Vector costs = sweep.improve(*eigen_problem(spacing_of(op_, errors)), weights(errors, tolerance), search_share);
  Vector values = sweep.values();
  for (std::size_t k = 0; k < errors.size(); ++k) errors[k] -= values[k];

  const Size size = next_size(values, errors, ++state.age);
  if (size > std::ssize(values)) {
    state = {.iterate = first_family(size),
             .best = state.best,
             .certificate_due = state.certificate_due,
             .tolerance = state.tolerance,
             .best_tolerance = state.best_tolerance,
             .best_age = state.best_age};
    return;
  }
  values.resize(size);
  Sweep::Truncated cut = sweep.truncate(weights(values, tolerance), {.ranks = rank_cost_share,
                                                                     .grids = grid_cost_share,
                                                                     .rank_limit = settings_.max_rank,
                                                                     .most_cells = eigen_cell_limit(size),
                                                                     .narrowest_cell = narrowest_split});
  const Iterate family = share(space_->leave(std::move(cut.iterate)));
  state.iterate = {share(on_grids(*family, cut.grids))};

  const double found = std::ranges::max(std::span(costs).first(size));
  state.cost = tolerance * (cost_reduction * found + cut.rank_cost + cut.grid_cost);
  const bool is_final = tolerance == aim && found < hopeful_cost && cut.grid_cost < 1 && state.age >= youngest_settled;
  const bool is_record =
      tolerance * (found + cut.grid_cost) < cost_record * state.record || state.age <= youngest_settled;
  state.record = state.age <= youngest_settled ? HUGE_VAL : std::min(state.record, tolerance * (found + cut.grid_cost));
  state.stalls = is_record ? 0 : state.stalls + 1;
  const bool is_stuck = cut.rank_capped && state.stalls > 1;
  const bool is_due = (progress.flops > state.certificate_due && state.cost > near_end * aim) ||
                      progress.iteration == settings_.max_iterations ||
                      is_refuted(draft.certificate, values, op_.shift());
  if (is_final || is_due || is_stuck || state.stalls == most_sweeps_without_gain) {
    const double flops = counters().flops;
    const double width =
        offer({family}, is_final ? settings_.tolerance : std::clamp(state.cost, settings_.tolerance, 1.0), draft);
    const Vector spent = op_.tree().comm().gather(Vector{counters().flops - flops});
    state.certificate_due =
        progress.flops + flops_between_certificates * std::accumulate(spent.begin(), spent.end(), 0.0);
    if (is_final) state.tightness *= std::clamp(0.7 * settings_.tolerance / width, 0.03, 0.7);
  }
  if (is_stuck) state.exhausted_rank = settings_.max_rank;
}

}  // namespace htwave
