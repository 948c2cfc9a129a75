#include "solver/level_supply.hpp"

#include <algorithm>

#include "core/counters.hpp"
#include "solver/ladder.hpp"

namespace htwave {
namespace {

constexpr double seed_truncation = 0.02;  // in L2, of a level's first function
constexpr int seed_rank = 24;
constexpr Size seeds_per_family = 16;  // for the first upper ends, which need all pairs
constexpr int seed_family_rank = 48;

// The search misjudges each value, and most of all how far it will fall.
constexpr Size added_share = 8;         // a round adds at most the count over this, or else the fewest spare ones
constexpr double fall_margin = 0.25;    // of the range of the falls so far, by which another may be larger
constexpr double spread_margin = 0.02;  // likewise, of the spread of the values
constexpr double usable_gap = 0.3;      // of the mean spacing
constexpr double same_estimate = 1e-3;  // likewise
constexpr double least_overtone = 1.8;  // times the first excitation; the search holds all states below that

}  // namespace

LevelSupply::LevelSupply(const EigenSetting& setting)
    : setting_(setting), rank_limit_(std::min(seed_rank, setting.settings.max_rank)) {
  setting.search.seek_many(setting.count + fewest_spare_levels);
}

Families LevelSupply::first_families() const {
  Families families;
  for (Size first = 0; first <= setting_.count; first += seeds_per_family) {
    const Size size = std::min(seeds_per_family, setting_.count + 1 - first);
    const int rank_limit = std::max(std::min(seed_family_rank, setting_.settings.max_rank), static_cast<int>(size));
    families.push_back(share(setting_.search.ritz_functions(first, size, seed_truncation, rank_limit)));
  }
  return families;
}

Stock LevelSupply::first_stock() const {
  Stock stock;
  add_searched(setting_.count + spare_places(setting_.count), stock);
  return stock;
}

// A Ritz function may be a poor picture of a state that the ladder has found.
void LevelSupply::add_searched(Size count, Stock& stock) const {
  auto& [levels, searched] = stock;
  const Vector& estimates = setting_.search.values();
  const double alike = same_estimate * (estimates.back() - estimates.front()) / static_cast<double>(estimates.size());
  FamilyList climbed;
  for (const Level& level : levels) {
    if (level.is_from_ladder) climbed.push_back(level.function.get());
  }
  const Size end = std::ssize(levels) + count;
  for (; searched < std::ssize(estimates) &&
         (std::ssize(levels) < end || (count > 0 && estimates[searched] - estimates[searched - 1] < alike));
       ++searched) {
    Iterate function = share(setting_.search.ritz_functions(searched, 1, seed_truncation, rank_limit_));
    if (!climbed.empty()) function = new_part(setting_.op, *function, climbed, rank_limit_).value_or(Rung{}).function;
    if (function)
      levels.push_back({.function = function, .number = std::ssize(levels), .estimate = estimates[searched]});
  }
}

Size LevelSupply::sinking_count(const Stock& stock, const Vector& values, Size cut) const {
  const auto& [levels, searched] = stock;
  Vector falls;
  for (Size k = cut / 2; k < std::ssize(levels); ++k) falls.push_back(levels[k].estimate - values[k]);
  const auto [least, most] = std::ranges::minmax(falls);
  const double spread = values[cut] - values[0];
  const double highest = values[cut] + most + fall_margin * (most - least) + spread_margin * spread;
  const Vector& estimates = setting_.search.values();
  const Size sinking = std::ranges::lower_bound(estimates, highest) - estimates.begin() - searched;
  const bool lacks_gap = values[cut] - values[cut - 1] < usable_gap * spread / static_cast<double>(cut) &&
                         highest_cut(values, setting_.count) == std::ssize(levels) - 1;
  return std::clamp<Size>(sinking, lacks_gap ? 1 : 0, std::max(fewest_spare_levels, setting_.count / added_share));
}

void LevelSupply::add_climbed(double top, std::vector<Level>& levels) const {
  const PhaseTimer timer(Phase::eigenproblems);
  const double ceiling = top + spread_margin * (top - levels[0].value());
  const double least_step = (least_overtone - 1) * (levels[1].value() - levels[0].value());
  if (!(levels[1].value() + least_step < ceiling)) return;
  std::optional<Ladder> ladder;
  std::vector<Rung> known;
  known.reserve(levels.size());
  for (const Level& level : levels) known.push_back({level.function, level.value()});
  for (Size k = 0; k < std::ssize(levels) && levels[k].value() + least_step < ceiling; ++k) {
    if (levels[k].climbed > top) continue;
    levels[k].climbed = ceiling;
    if (!ladder) ladder.emplace(setting_.op, *levels[0].function, rank_limit_);
    ladder->climb(k, ceiling, known);
  }
  for (const auto& [function, value] : std::span(known).subspan(levels.size()))
    levels.push_back({.function = function, .number = std::ssize(levels), .estimate = value, .is_from_ladder = true});
}

void LevelSupply::add_missing(Stock& stock) const {
  if (stock.levels.back().sweeps == 0) return;
  Vector values;
  for (const Level& level : stock.levels) values.push_back(level.value());
  const Size cut = setting_.certifier.top_cut(values, false);
  add_searched(sinking_count(stock, values, cut), stock);
  if (std::ranges::none_of(stock.levels, &Level::is_young)) add_climbed(values[cut], stock.levels);
}

}  // namespace htwave
