#include "algebra/switches.hpp"

#include <algorithm>
#include <numeric>
#include <set>

#include "formula/encloser.hpp"

namespace htwave {
namespace {

constexpr double narrowest_part = 0x1p-60;  // of the side; next to 0, doubles would allow far narrower ones
constexpr double most_combinations = 64;    // of the states on a part that cannot be halved

/// The states that a switch may have on a part of the side, apart from single points: all whole numbers in a range.
struct States {
  Range range = Range::whole();
  bool skips_zero = false;

  [[nodiscard]] double count() const { return width(range) + (skips_zero ? 0 : 1); }
};

// A level that strictly rises or falls takes each value at one point at most.
States states_on(const Range& part, Encloser& level, bool is_floor) {
  const Taylor series = level.taylor({part}, 0, 1.0, 2);
  if (series.may_be_undefined || empty(series[0])) return {};
  const bool is_monotone = series.valid > 1 && !zero_in(series[1]);
  const double lower = series[0].lower();
  const double upper = series[0].upper();
  if (is_floor) return {Range::hull(std::floor(lower), is_monotone ? std::ceil(upper) - 1 : std::floor(upper))};
  if (is_monotone && lower < 0 && upper > 0) return {{-1.0, 1.0}, true};
  if (lower > 0 || (is_monotone && lower == 0)) return {1.0};
  if (upper < 0 || (is_monotone && upper == 0)) return {-1.0};
  return {{lower < 0 ? -1.0 : 0.0, upper > 0 ? 1.0 : 0.0}};
}

class RegionSearch {
 public:
  RegionSearch(std::span<const Switch> switches, const Side& side, JumpBudget& budget)
      : switches_(switches), narrowest_(narrowest_part * (side.upper - side.lower)), budget_(&budget) {
    for (const Switch& own : switches) levels_.emplace_back(own.level);
  }

  /// Halves a part until each switch has one state on it, and says whether that worked. `states` hold on all of it.
  bool search(const Range& part, std::vector<States> states) {
    double combinations = 1;
    for (std::size_t k = 0; k < states.size(); ++k) {
      if (singleton(states[k].range)) continue;
      if (!budget_->spend(levels_[k].size())) return false;
      states[k] = states_on(part, levels_[k], switches_[k].is_floor);
      combinations *= states[k].count();
    }
    const double middle = median(part);
    if (combinations != 1 && part.lower() < middle && middle < part.upper() && width(part) > narrowest_)
      return search({part.lower(), middle}, states) && search({middle, part.upper()}, states);
    if (!(combinations <= most_combinations)) return false;
    add_combinations(states, {});
    return true;
  }

  std::vector<Region> regions;

 private:
  /// Adds the regions that begin with the states in `first`.
  void add_combinations(std::span<const States> states, Region first) {
    while (first.size() < states.size() && singleton(states[first.size()].range))
      first.push_back(states[first.size()].range.lower());
    if (first.size() == states.size()) {
      if (known_.insert(first).second) regions.push_back(std::move(first));
      return;
    }
    const States& open = states[first.size()];
    first.emplace_back();
    for (int step = 0; step <= width(open.range); ++step) {
      first.back() = open.range.lower() + step;
      if (first.back() != 0 || !open.skips_zero) add_combinations(states, first);
    }
  }

  std::span<const Switch> switches_;
  std::vector<Encloser> levels_;
  double narrowest_;
  JumpBudget* budget_;
  std::set<Region> known_;
};

Expression has_state_below(const Switch& own, double state) {
  if (own.is_floor) return Expression::of(Operation::less, {own.level, state});
  return Expression::of(state > 0 ? Operation::less_equal : Operation::less, {own.level, 0});
}

/// A tree of decisions between the regions with these numbers, which agree in the switches before `first`.
Expression decision(std::span<const Switch> switches, std::span<const Region> regions, const std::vector<bool>& chosen,
                    std::span<std::size_t> numbers, std::size_t first) {
  if (std::ranges::all_of(numbers, [&](std::size_t r) { return chosen[r] == chosen[numbers[0]]; }))
    return chosen[numbers[0]] ? 1 : 0;
  std::set<double> states;
  for (const std::size_t r : numbers) states.insert(regions[r][first]);
  if (states.size() == 1) return decision(switches, regions, chosen, numbers, first + 1);
  const double middle = *std::next(states.begin(), std::ssize(states) / 2);
  const auto is_below = [&](std::size_t r) { return regions[r][first] < middle; };
  const auto count = std::partition(numbers.begin(), numbers.end(), is_below) - numbers.begin();
  const Expression below = decision(switches, regions, chosen, numbers.first(count), first);
  const Expression above = decision(switches, regions, chosen, numbers.subspan(count), first);
  return below == above ? below : choice(has_state_below(switches[first], middle), below, above);
}

}  // namespace

std::optional<std::vector<Region>> regions_of(std::span<const Switch> switches, const Side& side, JumpBudget& budget) {
  RegionSearch found(switches, side, budget);
  if (!found.search({side.lower, side.upper}, std::vector<States>(switches.size()))) return std::nullopt;
  return std::move(found.regions);
}

Expression condition_for(std::span<const Switch> switches, std::span<const Region> regions,
                         const std::vector<bool>& chosen) {
  std::vector<std::size_t> numbers(regions.size());
  std::iota(numbers.begin(), numbers.end(), 0);
  return decision(switches, regions, chosen, numbers, 0);
}

}  // namespace htwave
