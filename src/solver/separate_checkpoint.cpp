// What a checkpoint keeps of separate states.
#include <cmath>

#include "core/fail.hpp"
#include "solver/separate_iteration.hpp"

namespace htwave {

void SeparateIteration::measure_levels(State& state) const {
  std::vector<ProcessGroups::Job> jobs;
  for (Size k = 0; k < std::ssize(state.levels); ++k) {
    if (state.levels[k].sweeps > 0) jobs.push_back({{k}, state.levels[k].flops});
  }
  const std::vector<ProcessGroups::Done> results =
      groups_.run(list_of(functions_of(state.levels)), jobs, [&](Size job, const FamilyList& functions) {
        const Size k = jobs[job].inputs[0];
        Level level = state.levels[k];
        level.measure(*groups_.own_operator(), *functions[k], level.residual(), level.residual());
        ProcessGroups::Done done;
        level.pack(done.numbers);
        return done;
      });
  for (std::size_t job = 0; job < jobs.size(); ++job) {
    NumberReader reader(results[job].numbers);
    state.levels[jobs[job].inputs[0]].measured = Level::unpacked(reader).measured;
  }
  state.pairs = {};
}

StateRecord SeparateIteration::record() const {
  SeparateState saved{.functions = functions_of(state_.levels),
                      .earlier = state_.earlier.families,
                      .earlier_bounds = packed_bounds(state_.earlier.certificate.eigenvalues),
                      .pairs = state_.pairs.packed(),
                      .tolerance = settings_.tolerance,
                      .absolute_tolerance = settings_.absolute_tolerance,
                      .shift = op_.shift(),
                      .exponent = op_.exponent(),
                      .searched = state_.searched,
                      .stalls = state_.stalls,
                      .rank_limit = settings_.max_rank};
  for (const Level& level : state_.levels) level.pack(saved.levels);
  return to_record(std::move(saved), history_);
}

void SeparateIteration::restore(StateRecord record) {
  SeparateState saved;
  load_fields(record, saved);
  check_families(saved.functions);
  Vector one;
  Level().pack(one);
  if (saved.levels.size() != one.size() * saved.functions.size() || saved.searched < 1)
    fail_file("the checkpoint's levels do not fit its eigenfunctions");
  State state{{{}, saved.searched}, LevelPairs(saved.pairs), {}, saved.stalls};
  const bool has_same_units = saved.shift == op_.shift() && saved.exponent == op_.exponent();
  const bool has_other_aim = saved.tolerance != settings_.tolerance ||
                             saved.absolute_tolerance != settings_.absolute_tolerance ||
                             saved.rank_limit != settings_.max_rank;
  for (NumberReader reader(saved.levels); !reader.is_at_end();) {
    Level& level = state.levels.emplace_back(Level::unpacked(reader));
    level.function = saved.functions[state.levels.size() - 1];
    for (double* value : {&level.estimate, &level.climbed, &level.lowest}) {
      if (!has_same_units)
        *value = std::ldexp(*value - saved.shift, static_cast<int>(saved.exponent - op_.exponent())) + op_.shift();
    }
    if (!has_other_aim) continue;
    level.stalls = state.stalls = 0;
    level.tightness = 1;
    level.is_rank_capped = false;
  }
  const bool is_trusted = has_same_units && saved.tolerance == settings_.tolerance &&
                          saved.absolute_tolerance == settings_.absolute_tolerance && !record.may_be_foreign &&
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
