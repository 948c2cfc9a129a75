#include "solver/separate_iteration.hpp"

#include <algorithm>
#include <cmath>
#include <set>

#include "core/counters.hpp"
#include "core/fail.hpp"
#include "solver/resources.hpp"

namespace htwave {
namespace {

constexpr double seed_truncation = 0.02;  // in L2, of a level's first function
constexpr int seed_rank = 24;
constexpr Size seeds_per_family = 16;  // for the first upper ends, which need all pairs
constexpr int seed_family_rank = 48;
constexpr double gap_share = 0.3;  // of the spacing

// Levels beyond the count show a gap. The search misjudges each value, and most of all how far it will fall.
constexpr Size fewest_spare_levels = 3;
constexpr Size added_share = 8;         // a round adds at most the count over this, or else the fewest spare ones
constexpr double fall_margin = 0.25;    // of the range of the falls so far, by which another may be larger
constexpr double spread_margin = 0.02;  // likewise, of the spread of the values
constexpr double usable_gap = 0.3;      // of the mean spacing
constexpr double same_estimate = 1e-3;  // likewise

constexpr double first_target = 0.3;    // of the gap, for the residual in L2 that a first sweep aims at
constexpr double gain_per_sweep = 10;   // of the residual, that a later one aims at
constexpr double near_target = 2.5;     // a residual within this factor of its target was set by the truncation
constexpr double damping_over_gap = 3;  // at most
constexpr double damping_over_residual = 20;
constexpr double level_record = 0.9;
constexpr int fewest_level_sweeps = 2;  // before which a level may still sink, whatever its residual
constexpr int most_level_stalls = 4;
constexpr int most_tightenings = 6;
constexpr double kept_coupling = 0.2;  // of a level's target
constexpr double shift_share_of_width = 0.02;
constexpr double largest_mixing_loss = 3e-3;  // in L2
constexpr double mixing_growth = 1.15;        // of the rank

// An iteration is what a stop loses and a checkpoint keeps, and its end is where groups wait for each other.
constexpr Size least_batch = 16;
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

Families functions_of(std::span<const Level> levels) {
  Families functions;
  for (const Level& level : levels) functions.push_back(level.function);
  return functions;
}

std::array<Size, 2> pair_name(const Level& a, const Level& b) {
  return {std::min(a.number, b.number), std::max(a.number, b.number)};
}

}  // namespace

SeparateIteration::SeparateIteration(const EigenSetting& setting, const ProcessGroups::OperatorMaker& make_operator)
    : EigenIteration(setting),
      op_(setting.op),
      count_(setting.count),
      settings_(setting.settings),
      groups_(op_, settings_, count_ + fewest_spare_levels + count_ / 2, make_operator) {
  if (groups_.own_operator() != nullptr) sweeper_.emplace(*groups_.own_operator());
  setting.search.seek_many(count_ + fewest_spare_levels);
  gap_ = gap_share * spacing_of(op_, std::span(setting.search.values()).first(count_ + fewest_spare_levels));
  for (Size first = 0; first <= count_; first += seeds_per_family) {
    const Size size = std::min(seeds_per_family, count_ + 1 - first);
    const int rank_limit = std::max(std::min(seed_family_rank, settings_.max_rank), static_cast<int>(size));
    state_.earlier.families.push_back(share(setting.search.ritz_functions(first, size, seed_truncation, rank_limit)));
  }
  state_.earlier.certificate =
      setting.certifier.certify(list_of(state_.earlier.families), 1, EigenCertifier::Residuals::skip);
  add_levels(state_, count_ + fewest_spare_levels);
  certify(state_);
  certificate_ = state_.certified.certificate;
}

void SeparateIteration::add_levels(State& state, Size count) const {
  const Vector& estimates = setting_.search.values();
  const double alike = same_estimate * (estimates.back() - estimates.front()) / static_cast<double>(estimates.size());
  const Size end = std::ssize(state.levels) + count;
  for (Size k = std::ssize(state.levels);
       k < std::ssize(estimates) && (k < end || (count > 0 && estimates[k] - estimates[k - 1] < alike)); ++k) {
    state.levels.push_back({.function = share(setting_.search.ritz_functions(k, 1, seed_truncation,
                                                                             std::min(seed_rank, settings_.max_rank))),
                            .number = k,
                            .estimate = estimates[k]});
  }
}

void SeparateIteration::add_sinking_levels(State& state) const {
  if (state.swept < std::ssize(state.levels)) return;
  const Vector values = state.all.trial.quotients();
  const Size cut = setting_.certifier.top_cut(values, false);
  Vector falls;
  for (Size k = cut / 2; k < state.swept; ++k) falls.push_back(state.levels[k].estimate - values[k]);
  const auto [least, most] = std::ranges::minmax(falls);
  const double spread = values[cut] - values[0];
  const double highest = values[cut] + most + fall_margin * (most - least) + spread_margin * spread;
  const Vector& estimates = setting_.search.values();
  const Size sinking = std::ranges::lower_bound(estimates, highest) - estimates.begin() - state.swept;
  const bool lacks_gap = values[cut] - values[cut - 1] < usable_gap * spread / static_cast<double>(cut) &&
                         are_neighbours(values, count_, state.swept - 1);
  add_levels(state, std::clamp<Size>(sinking, lacks_gap ? 1 : 0, std::max(fewest_spare_levels, count_ / added_share)));
}

std::vector<Size> SeparateIteration::due_levels(const State& state) const {
  std::vector<Size> due;
  for (Size k = 0; k < std::ssize(state.levels); ++k) {
    const Level& level = state.levels[k];
    const bool is_rough = k < std::ssize(state.wanted) && level.residual() > level.tightness * state.wanted[k] &&
                          level.stalls < most_level_stalls;
    if (level.sweeps < fewest_level_sweeps || is_rough) due.push_back(k);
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
        if (!are_neighbours(values, std::min(j, k), std::max(j, k))) continue;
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
  return std::min(std::max(wanted, std::fmin(level.residual() / gain_per_sweep, first)),
                  std::max(level.residual(), first));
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
    mixed = combined(parts, std::min(truncation_level(*parts[0].family), largest_mixing_loss),
                     static_cast<int>(std::ceil(mixing_growth * rank)) + 2);
  }
  // A sweep that has not gained has probably jumped to a state that it holds poorly.
  const double damping = std::ldexp(
      std::min(damping_over_gap * gap_,
               level.sweeps == 0 ? HUGE_VAL : damping_over_residual * level.residual() * std::sqrt(level.value())),
      level.stalls);
  StateSweeper::Swept swept =
      sweeper_.value().swept(mixed ? *mixed : *parts[0].family, {target, gap_, damping, settings_.max_rank});
  mixed.reset();
  level.measured = measure_function(op, swept.state, target);
  const double residual = level.residual();
  ++level.sweeps;
  level.stalls = residual < level_record * level.record || residual <= wanted ? 0 : level.stalls + 1;
  level.record = residual <= wanted ? HUGE_VAL : std::min(level.record, residual);
  if (target <= wanted && wanted < residual && residual < near_target * target)
    level.aim *= level_record * wanted / residual;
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
  const auto work = [&](Size job, const FamilyList& functions) {
    const Size k = batch[job];
    std::vector<FamilyPart> parts;
    for (const Size j : jobs[job].inputs)
      parts.push_back({functions[j], Matrix::scalar(k < state.swept ? mixing[k - first].at(j) : 1)});
    return sweep_level(state.levels[k], parts, target_of(state, k),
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
  std::erase_if(state.pairs,
                [&](const auto& pair) { return changed.contains(pair.first[0]) || changed.contains(pair.first[1]); });
}

void SeparateIteration::measure_levels(State& state) const {
  std::vector<ProcessGroups::Job> jobs;
  for (Size k = 0; k < std::ssize(state.levels); ++k) {
    if (state.levels[k].sweeps > 0) jobs.push_back({{k}, state.levels[k].flops});
  }
  const std::vector<ProcessGroups::Done> results =
      groups_.run(list_of(functions_of(state.levels)), jobs, [&](Size job, const FamilyList& functions) {
        const Size k = jobs[job].inputs[0];
        Level level = state.levels[k];
        level.measured = measure_function(*groups_.own_operator(), *functions[k], level.residual());
        ProcessGroups::Done done;
        level.pack(done.numbers);
        return done;
      });
  for (std::size_t job = 0; job < jobs.size(); ++job) {
    NumberReader reader(results[job].numbers);
    state.levels[jobs[job].inputs[0]].measured = Level::unpacked(reader).measured;
  }
  state.pairs.clear();
}

// Each group gets a run of the pairs, so that it needs few functions.
void SeparateIteration::complete_pairs(State& state) const {
  const PhaseTimer timer(Phase::certificate);
  TrialMatrices& trial = state.all.trial;
  const std::vector<Level>& levels = state.levels;
  std::vector<int> ranks;
  for (Size k = 0; k < state.swept; ++k) ranks.push_back(levels[k].rank);
  const std::vector<std::array<Size, 2>> wanted = wanted_pairs(op_, trial.quotients(), ranks);
  std::vector<std::array<Size, 2>> missing;
  Vector costs{0};
  for (const auto& [i, j] : wanted) {
    if (state.pairs.contains(pair_name(levels[i], levels[j]))) continue;
    missing.push_back({i, j});
    costs.push_back(costs.back() +
                    static_cast<double>((ranks[i] + seed_rank) * (ranks[j] + seed_rank)) * (ranks[i] + ranks[j]));
  }
  std::vector<ProcessGroups::Job> jobs;
  std::vector<std::span<const std::array<Size, 2>>> runs;
  for (Size group = 1, first = 0; group <= groups_.count() && first < std::ssize(missing); ++group) {
    const double share = static_cast<double>(group) / groups_.count();
    const Size last = std::clamp<Size>(std::ranges::lower_bound(costs, share * costs.back()) - costs.begin(), first + 1,
                                       std::ssize(missing));
    std::set<Size> inputs;
    for (const auto& pair : runs.emplace_back(std::span(missing).subspan(first, last - first)))
      inputs.insert(pair.begin(), pair.end());
    jobs.push_back({{inputs.begin(), inputs.end()}});
    first = last;
  }
  const std::vector<ProcessGroups::Done> results =
      groups_.run(list_of(functions_of(levels)), jobs, [&](Size job, const FamilyList& functions) {
        ProcessGroups::Done done;
        for (const auto& [mass, energy] : pair_elements(*groups_.own_operator(), functions, runs[job]))
          done.numbers.insert(done.numbers.end(), {mass(0, 0), energy(0, 0)});
        return done;
      });
  for (std::size_t job = 0; job < jobs.size(); ++job) {
    NumberReader reader(results[job].numbers);
    for (const auto& [i, j] : runs[job])
      state.pairs[pair_name(levels[i], levels[j])] = {reader.number(), reader.number()};
  }
  for (const auto& [i, j] : wanted) {
    const auto [mass, energy] = state.pairs.at(pair_name(levels[i], levels[j]));
    trial.mass(i, j) = trial.mass(j, i) = mass;
    trial.energy(i, j) = trial.energy(j, i) = energy;
  }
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
  complete_pairs(state);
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
    const Size least = std::max(least_batch, batch_per_group * groups_.count());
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
      add_sinking_levels(state);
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
  const auto is_young = [](const Level& level) { return level.sweeps < fewest_level_sweeps; };
  const bool is_settled = certificate_.is_proven() || std::ranges::none_of(state_.levels, is_young);
  if (is_settled && certificate_.width <= settings_.tolerance) return StopReason::converged;
  if (due_levels(state_).empty() || (is_settled && is_below_noise()))
    return std::ranges::any_of(state_.levels, &Level::is_rank_capped) ? StopReason::max_rank : stall_reason();
  if (std::ssize(history_) >= settings_.max_iterations) return StopReason::max_iterations;
  return std::nullopt;
}

bool SeparateIteration::is_cluster_too_large() const { return state_.levels.size() >= setting_.search.values().size(); }

StateRecord SeparateIteration::record() const {
  SeparateState saved{.functions = functions_of(state_.levels),
                      .earlier = state_.earlier.families,
                      .earlier_bounds = packed_bounds(state_.earlier.certificate.eigenvalues),
                      .tolerance = settings_.tolerance,
                      .absolute_tolerance = settings_.absolute_tolerance,
                      .shift = op_.shift(),
                      .exponent = op_.exponent(),
                      .stalls = state_.stalls,
                      .rank_limit = settings_.max_rank};
  for (const Level& level : state_.levels) level.pack(saved.levels);
  for (const auto& [name, entries] : state_.pairs)
    saved.pairs.insert(saved.pairs.end(),
                       {static_cast<double>(name[0]), static_cast<double>(name[1]), entries[0], entries[1]});
  return to_record(std::move(saved), history_);
}

void SeparateIteration::restore(StateRecord record) {
  SeparateState saved;
  load_fields(record, saved);
  check_families(saved.functions);
  Vector one;
  Level().pack(one);
  if (saved.levels.size() != one.size() * saved.functions.size() || saved.pairs.size() % 4 != 0)
    fail_file("the checkpoint's levels do not fit its eigenfunctions");
  State state{.stalls = saved.stalls};
  const bool has_same_units = saved.shift == op_.shift() && saved.exponent == op_.exponent();
  const bool has_other_aim = saved.tolerance != settings_.tolerance ||
                             saved.absolute_tolerance != settings_.absolute_tolerance ||
                             saved.rank_limit != settings_.max_rank;
  for (NumberReader reader(saved.levels); !reader.is_at_end();) {
    Level& level = state.levels.emplace_back(Level::unpacked(reader));
    level.function = saved.functions[state.levels.size() - 1];
    if (!has_same_units)
      level.estimate =
          std::ldexp(level.estimate - saved.shift, static_cast<int>(saved.exponent - op_.exponent())) + op_.shift();
    if (!has_other_aim) continue;
    level.stalls = state.stalls = 0;
    level.tightness = 1;
    level.is_rank_capped = false;
  }
  for (NumberReader reader(saved.pairs); !reader.is_at_end();) {
    const std::array name{static_cast<Size>(reader.count()), static_cast<Size>(reader.count())};
    state.pairs[name] = {reader.number(), reader.number()};
  }
  const bool is_trusted = has_same_units && saved.tolerance == settings_.tolerance && !record.may_be_foreign &&
                          !record.has_outdated_bounds();
  if (!is_trusted) measure_levels(state);
  if (!saved.earlier.empty()) {
    check_families(saved.earlier);
    EigenCertificate certificate =
        setting_.certifier.certify(list_of(saved.earlier), 1, EigenCertifier::Residuals::skip);
    const EigenCertificate known{unpacked_bounds(saved.earlier_bounds)};
    if (is_trusted && std::ssize(known.eigenvalues) == count_)
      certificate = setting_.certifier.merged(std::move(certificate), known);
    state.earlier = {saved.earlier, std::move(certificate)};
  }
  certify(state);
  if (state.certified.families.empty()) fail_file("the checkpoint has too few eigenfunctions");
  if (has_other_aim && state.swept > count_) tighten(state);
  state_ = std::move(state);
  certificate_ = state_.certified.certificate;
  history_ = std::move(record.history);
}

}  // namespace htwave
