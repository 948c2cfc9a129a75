#include "solver/separate_iteration.hpp"

#include <algorithm>
#include <cmath>
#include <set>

#include "core/counters.hpp"
#include "engine/mixed_state.hpp"
#include "solver/resources.hpp"

namespace htwave {
namespace {

constexpr double gap_share = 0.3;  // of the spacing

constexpr double first_target = 0.3;   // of the gap, for the residual in L2 that a first sweep aims at
constexpr double gain_per_sweep = 10;  // of the residual, that a later one aims at

// Mixing and bounds cost more than a sweep, so sweeps go on while they gain and the target is far.
constexpr int most_sweeps_in_a_row = 3;
constexpr double far_excess = 3;
constexpr double repeated_gain = 0.7;

// A sweep does not see all of a residual, so a level aims lower by what it has been left with.
constexpr double least_aim = 0.25;
constexpr double aim_step = 0.5;

constexpr double damping_over_gap = 3;
/// Times that, by the stalls in a row. A sweep that has not gained has jumped to a state that it holds poorly, or has
/// been kept from leaving one.
constexpr std::array damping_factors{1.0, 2.0, 0.4, 4.0};
constexpr double level_record = 0.9;
constexpr double telling_fall = 0.01;  // of a value, over its residual in L2. A sinking level need not lower that
constexpr int most_level_stalls = 4;
constexpr int most_tightenings = 6;
constexpr Size first_tightened = 6;    // levels on each side of a wide one. Each tightening doubles that
constexpr double kept_coupling = 0.5;  // of a level's target
constexpr double shift_share_of_width = 0.02;
constexpr double largest_mixing_loss = 1e-3;  // in L2
constexpr double mixing_growth = 1.15;        // of the rank

// An iteration is what a stop loses and a checkpoint keeps, and its end is where groups wait for each other.
constexpr Size least_batch = 16;
constexpr Size batches_per_round = 3;  // each computes anew the entries of its levels with all neighbours
constexpr Size most_paired_batch = 100;
constexpr Size batch_per_group = 4;
constexpr double batch_flops = 2e10;  // a batch of cheap levels grows up to this
constexpr double flops_per_product =
    80;  // of a sweep, over one product with each state at each node. Counted flops would depend on caches
constexpr double least_level_flops = 3e8;

/// About what a function has lost in its truncation. A typical node's smallest singular value shows that; a node whose
/// rank is limited by its children has a larger one.
double truncation_level(const CellTensor& function) {
  const Tree& tree = *function.tensor.tree;
  const Hsvd own = hsvd(orthogonalise(BlockTensor(function.tensor)));
  Vector smallest;
  for (const Vector& last :
       tree.gather([&](int node) { return Vector{own.sigma[node].empty() ? 1 : own.sigma[node].back()}; }))
    smallest.push_back(last[0]);
  std::ranges::sort(smallest);
  return smallest[smallest.size() / 4] * std::sqrt(tree.size());
}

}  // namespace

SeparateIteration::SeparateIteration(const EigenSetting& setting, const ProcessGroups::OperatorMaker& make_operator)
    : EigenIteration(setting),
      op_(setting.op),
      count_(setting.count),
      settings_(setting.settings),
      groups_(op_, settings_, count_ + spare_places(count_), make_operator),
      supply_(setting) {
  if (groups_.own_operator() != nullptr) sweeper_.emplace(*groups_.own_operator());
  gap_ = gap_share * spacing_of(op_, std::span(setting.search.values()).first(count_ + fewest_spare_levels));
  state_.earlier.families = supply_.first_families();
  state_.earlier.certificate =
      setting.certifier.certify(list_of(state_.earlier.families), 1, EigenCertifier::Residuals::skip);
  static_cast<Stock&>(state_) = supply_.first_stock();
  certify(state_);
  certificate_ = state_.certified.certificate;
}

std::vector<Size> SeparateIteration::due_levels(const State& state) const {
  std::vector<Size> due;
  for (Size k = 0; k < std::ssize(state.levels); ++k) {
    const Level& level = state.levels[k];
    const bool is_rough = k < std::ssize(state.wanted) && level.residual() > level.tightness * state.wanted[k] &&
                          level.stalls < most_level_stalls;
    if (level.is_young() || is_rough) due.push_back(k);
  }
  std::ranges::stable_sort(due, {}, [&](Size k) { return state.levels[k].sweeps; });
  return due;
}

// Mixing comes with each sweep, so a level that couples to another is made due as well.
void SeparateIteration::tighten(State& state) const {
  const Vector values = state.all.trial.quotients();
  while (due_levels(state).empty() && state.certified.certificate.width > settings_.tolerance &&
         state.stalls++ < most_tightenings) {
    Vector factors(state.swept, 1.0);
    for (Size k = 0; k < count_; ++k) {
      const EigenvalueBounds& bounds = state.certified.certificate.eigenvalues[k];
      const double share = settings_.tolerance * setting_.certifier.unit_of(values[k]) / (bounds.upper - bounds.lower);
      for (Size j = 0; j < state.swept && !(share >= 1); ++j) {
        if (std::abs(j - k) > first_tightened << state.stalls) continue;
        factors[j] = std::min(factors[j], std::clamp(level_record * std::sqrt(share), 0.4, 0.85));
        if (j == k || !needs_mixing(state.all.trial, std::min(j, k), std::max(j, k), coupling_limit(state, k)))
          continue;
        for (const Size own : {j, k}) state.levels[own].sweeps = fewest_level_sweeps - 1;
      }
    }
    if (!due_levels(state).empty()) return;
    for (Size j = 0; j < state.swept; ++j) state.levels[j].tightness *= factors[j];
  }
}

// The targets do not depend on the tolerance until they reach it, so a smaller one only goes on for longer.
double SeparateIteration::target_of(const State& state, Size k) const {
  const Level& level = state.levels[k];
  const double first = first_target * gap_ / std::sqrt(level.value());
  if (level.sweeps == 0) return first;
  const double wanted = k < std::ssize(state.wanted) ? level.aim * level.tightness * state.wanted[k] : 0;
  return std::min(std::max(wanted, std::fmin(level.sharp_residual() / gain_per_sweep, first)),
                  std::max(level.sharp_residual(), first));
}

CouplingLimit SeparateIteration::coupling_limit(const State& state, Size k) const {
  const double value = state.levels[k].value();
  const double target = target_of(state, k);
  const double excess = k < std::ssize(state.wanted) ? std::max(target / state.wanted[k], 1.0) : HUGE_VAL;
  return {kept_coupling * target * std::sqrt(value),
          shift_share_of_width * settings_.tolerance * setting_.certifier.unit_of(value) * square(excess)};
}

ProcessGroups::Done SeparateIteration::sweep_level(Level level, std::span<const FamilyPart> parts, double target,
                                                   double wanted) {
  const Operator& op = *groups_.own_operator();
  std::optional<CellTensor> mixed;
  if (parts.size() > 1) {
    const PhaseTimer timer(Phase::truncation);
    int rank = 0;
    for (const FamilyPart& part : parts) rank = std::max(rank, max_rank(part.family->tensor));
    mixed = mixed_state(parts, std::min(truncation_level(*parts[0].family), largest_mixing_loss),
                        static_cast<int>(std::ceil(mixing_growth * rank)) + 2);
  }
  const double damping = damping_factors.at(level.stalls % damping_factors.size()) * damping_over_gap * gap_;
  const StateSweeper::Aim aim{target, gap_, damping, settings_.max_rank};
  StateSweeper::Swept swept = sweeper_.value().swept(mixed ? *mixed : *parts[0].family, aim);
  mixed.reset();
  for (int k = 1; k < most_sweeps_in_a_row && level.sweeps > 0 && swept.excess > far_excess; ++k) {
    const double before = swept.excess;
    swept = sweeper_->swept(swept.state, aim);
    if (!(swept.excess < repeated_gain * before)) break;
  }
  level.measure(op, swept.state, target, wanted);
  const double residual = level.sharp_residual();
  ++level.sweeps;
  const bool is_sinking = level.lowest - level.value() > telling_fall * residual * std::sqrt(level.value());
  level.lowest = std::min(level.lowest, level.value());
  level.stalls = residual < level_record * level.record || residual <= wanted || is_sinking ? 0 : level.stalls + 1;
  level.record = residual <= wanted || is_sinking ? HUGE_VAL : std::min(level.record, residual);
  if (level.sweeps > 1 && swept.excess < far_excess)
    level.aim = std::clamp(level_record * target / residual, std::max(least_aim, aim_step * level.aim), 1.0);
  level.rank = max_rank(swept.state.tensor);
  level.is_rank_capped = swept.is_rank_capped;
  level.flops = flops_per_product * op.tree().sum([&](int node) {
    const TensorNode& own = swept.state.tensor[node];
    return static_cast<double>(own.values.size() * own.rank() * op.cores().states(node));
  });
  ProcessGroups::Done done{std::move(swept.state)};
  level.pack(done.numbers);
  return done;
}

void SeparateIteration::sweep_levels(State& state, const std::vector<Size>& batch) {
  Size first = state.swept;
  Size last = 0;
  for (const Size k : batch) {
    for (Size j = 0; j < state.swept && k < state.swept; ++j) {
      if (std::isnan(state.all.trial.mass(j, k))) continue;
      first = std::min(first, j);
      last = std::max(last, j + 1);
    }
  }
  std::vector<CouplingLimit> limits;
  for (Size k = 0; k < state.swept; ++k) limits.push_back(coupling_limit(state, k));
  std::vector<std::map<Size, double>> mixing;
  op_.tree().comm().together([&] {
    if (first < last) mixing = mixings(state.all.trial, first, last, limits);
  });

  std::vector<ProcessGroups::Job> jobs;
  for (const Size k : batch) {
    ProcessGroups::Job& job =
        jobs.emplace_back(ProcessGroups::Job{{k}, std::max(state.levels[k].flops, least_level_flops)});
    for (const auto& entry : k < state.swept ? mixing[k - first] : std::map<Size, double>{}) {
      if (entry.first != k) job.inputs.push_back(entry.first);
    }
  }
  const double sharpening = std::ranges::max(state.levels, {}, &Level::sharpening).sharpening;
  const auto work = [&](Size job, const FamilyList& functions) {
    const Size k = batch[job];
    std::vector<FamilyPart> parts;
    for (const Size j : jobs[job].inputs)
      parts.push_back({functions[j], Matrix::scalar(k < state.swept ? mixing[k - first].at(j) : 1)});
    Level level = state.levels[k];
    if (level.sharpening == 0) level.sharpening = sharpening;
    return sweep_level(std::move(level), parts, target_of(state, k),
                       k < std::ssize(state.wanted) ? state.levels[k].tightness * state.wanted[k] : 0);
  };
  std::set<Size> changed;
  std::vector<ProcessGroups::Done> results = groups_.run(list_of(functions_of(state.levels)), jobs, work);
  for (std::size_t job = 0; job < batch.size(); ++job) {
    NumberReader reader(results[job].numbers);
    Level& level = state.levels[batch[job]] = Level::unpacked(reader);
    level.function = share(std::move(results[job].family.value()));
    changed.insert(level.number);
  }
  state.pairs.forget(changed);
}

void SeparateIteration::certify(State& state) const {
  std::ranges::stable_sort(state.levels, {},
                           [](const Level& level) { return std::pair(level.sweeps == 0, level.value()); });
  state.swept = std::ranges::count_if(state.levels, [](const Level& level) { return level.sweeps > 0; });
  state.certified = state.earlier;
  if (state.swept == 0) return;
  const std::span<const Level> swept = std::span(state.levels).first(state.swept);
  op_.tree().comm().together([&] {
    std::vector<MeasuredFamily> measured;
    for (const Level& level : swept) measured.push_back(level.measured);
    state.all = joined_families(op_, measured);
  });
  state.pairs.fill(groups_, swept, state.all.trial);
  if (state.swept <= count_) return;
  state.certified = {functions_of(swept),
                     setting_.certifier.certify(state.all, settings_.tolerance, *swept[0].function)};
  state.wanted = setting_.certifier.wanted_residuals(state.all.trial.quotients(), settings_.tolerance, false);
}

void SeparateIteration::advance() {
  State state;
  op_.tree().comm().together([&] { state = state_; });
  history_.push_back(next_progress(op_.tree().comm(), history_, [&](Progress& progress) {
    std::vector<Size> batch = due_levels(state);
    const Size least =
        std::max(std::clamp(std::ssize(state.levels) / batches_per_round, least_batch, most_paired_batch),
                 batch_per_group * groups_.count());
    Size size = 0;
    for (double flops = 0;
         size < std::ssize(batch) && (size < least || flops < batch_flops || 2 * (std::ssize(batch) - size) < least);
         ++size) {
      // A level that has fallen behind catches up before the others go on.
      if (size >= least && state.levels[batch[size]].sweeps > state.levels[batch[0]].sweeps) break;
      flops += std::max(state.levels[batch[size]].flops, least_level_flops);
    }
    batch.resize(size);
    sweep_levels(state, batch);
    const CertifiedStates before = state.certified;
    certify(state);
    if (state.swept > count_) {
      if (before.certificate.width < state.earlier.certificate.width || state.earlier.families.empty())
        state.earlier = before;
      if (with_earlier(state.certified, state.earlier).earlier.empty()) state.earlier = {};
      supply_.add_missing(state);
      tighten(state);
    }
    double excess = state.wanted.empty() ? HUGE_VAL : 0;
    for (Size k = 0; k < std::ssize(state.wanted); ++k)
      excess = std::max(excess, state.levels[k].residual() / state.wanted[k]);
    describe(state.certified.families, with_earlier(state.certified, state.earlier).certificate,
             std::fmin(settings_.tolerance * square(excess), 1), progress);
  }));
  state_ = std::move(state);
  certificate_ = state_.certified.certificate;
}

CertifiedStates SeparateIteration::result() const { return with_earlier(state_.certified, state_.earlier); }

std::optional<StopReason> SeparateIteration::stop_reason() const {
  const bool is_settled = certificate_.is_proven() || std::ranges::none_of(state_.levels, &Level::is_young);
  if (is_settled && certificate_.width <= settings_.tolerance) return StopReason::converged;
  if (due_levels(state_).empty() || (is_settled && is_below_noise()))
    return std::ranges::any_of(state_.levels, &Level::is_rank_capped) ? StopReason::max_rank : stall_reason();
  if (std::ssize(history_) >= settings_.max_iterations) return StopReason::max_iterations;
  return std::nullopt;
}

bool SeparateIteration::is_cluster_too_large() const { return state_.searched >= std::ssize(setting_.search.values()); }

}  // namespace htwave
