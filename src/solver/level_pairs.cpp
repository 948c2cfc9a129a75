#include "solver/level_pairs.hpp"

#include <algorithm>

#include "core/counters.hpp"
#include "core/fail.hpp"

namespace htwave {
namespace {

constexpr int pair_overhead_rank = 24;  // what the leaves and the calls cost, as a part of the rank

std::array<Size, 2> pair_name(const Level& a, const Level& b) {
  return {std::min(a.number, b.number), std::max(a.number, b.number)};
}

}  // namespace

LevelPairs::LevelPairs(std::span<const double> numbers) {
  if (numbers.size() % 4 != 0) fail_file("the checkpoint's levels do not fit its eigenfunctions");
  for (NumberReader reader(numbers); !reader.is_at_end();) {
    const Pair name{static_cast<Size>(reader.count()), static_cast<Size>(reader.count())};
    entries_[name] = {reader.number(), reader.number()};
  }
}

Vector LevelPairs::packed() const {
  Vector numbers;
  for (const auto& [name, entries] : entries_)
    numbers.insert(numbers.end(), {static_cast<double>(name[0]), static_cast<double>(name[1]), entries[0], entries[1]});
  return numbers;
}

void LevelPairs::forget(const std::set<Size>& changed) {
  std::erase_if(entries_,
                [&](const auto& pair) { return changed.contains(pair.first[0]) || changed.contains(pair.first[1]); });
}

// Each group gets a run of the pairs, so that it needs few functions.
void LevelPairs::compute(const ProcessGroups& groups, std::span<const Level> levels, std::span<const Pair> places) {
  Vector costs{0};
  for (const auto& [i, j] : places) {
    const int left = levels[i].rank;
    const int right = levels[j].rank;
    costs.push_back(costs.back() +
                    static_cast<double>((left + pair_overhead_rank) * (right + pair_overhead_rank)) * (left + right));
  }
  std::vector<ProcessGroups::Job> jobs;
  std::vector<std::span<const Pair>> runs;
  for (Size group = 1, first = 0; group <= groups.count() && first < std::ssize(places); ++group) {
    const double share = static_cast<double>(group) / groups.count();
    const Size last = std::clamp<Size>(std::ranges::lower_bound(costs, share * costs.back()) - costs.begin(), first + 1,
                                       std::ssize(places));
    std::set<Size> inputs;
    for (const Pair& pair : runs.emplace_back(places.subspan(first, last - first)))
      inputs.insert(pair.begin(), pair.end());
    jobs.push_back({{inputs.begin(), inputs.end()}});
    first = last;
  }
  const std::vector<ProcessGroups::Done> results =
      groups.run(list_of(functions_of(levels)), jobs, [&](Size job, const FamilyList& functions) {
        ProcessGroups::Done done;
        for (const auto& [mass, energy] : pair_elements(*groups.own_operator(), functions, runs[job]))
          done.numbers.insert(done.numbers.end(), {mass(0, 0), energy(0, 0)});
        return done;
      });
  for (std::size_t job = 0; job < jobs.size(); ++job) {
    NumberReader reader(results[job].numbers);
    for (const auto& [i, j] : runs[job]) entries_[pair_name(levels[i], levels[j])] = {reader.number(), reader.number()};
  }
}

void LevelPairs::fill(const ProcessGroups& groups, std::span<const Level> levels, TrialMatrices& trial) {
  const PhaseTimer timer(Phase::certificate);
  const std::vector<Pair> wanted = neighbour_pairs(std::ssize(levels));
  std::vector<Pair> missing = wanted;
  std::erase_if(missing,
                [&](const Pair& pair) { return entries_.contains(pair_name(levels[pair[0]], levels[pair[1]])); });
  compute(groups, levels, missing);
  for (const auto& [i, j] : wanted) {
    const auto [mass, energy] = entries_.at(pair_name(levels[i], levels[j]));
    trial.mass(i, j) = trial.mass(j, i) = mass;
    trial.energy(i, j) = trial.energy(j, i) = energy;
  }
}

}  // namespace htwave
