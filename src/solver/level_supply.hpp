#pragma once

#include "solver/eigen_iteration.hpp"
#include "solver/level.hpp"

namespace htwave {

/// Levels beyond the count show a gap.
inline constexpr Size fewest_spare_levels = 3;

/// The levels, and how far their supply has come.
struct Stock {
  std::vector<Level> levels{};  ///< those that have been swept come first; each kind in the order of its values
  std::int64_t searched = 0;    ///< Ritz functions of the search that have been taken up
};

/// Where separate states come from: the Ritz functions of the search, and the ladder. All members are collective.
class LevelSupply {
 public:
  /// Runs the search.
  explicit LevelSupply(const EigenSetting& setting);

  /// Of low ranks, for the first upper ends. They have one member more than the count.
  [[nodiscard]] Families first_families() const;
  [[nodiscard]] Stock first_stock() const;
  /// Adds states that may lie below the cut. @pre more levels than the count have been swept
  void add_missing(Stock& stock) const;

 private:
  /// Adds the next Ritz functions, and those with the same value as the last.
  void add_searched(Size count, Stock& stock) const;
  /// The number of further Ritz functions that may yet sink below the cut.
  [[nodiscard]] Size sinking_count(const Stock& stock, const Vector& values, Size cut) const;
  void add_climbed(double top, std::vector<Level>& levels) const;

  EigenSetting setting_;
  int rank_limit_;
};

}  // namespace htwave
