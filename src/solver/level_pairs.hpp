#pragma once

#include <map>
#include <set>

#include "solver/level.hpp"
#include "solver/process_groups.hpp"

namespace htwave {

/// The entries of the mass and the energy between levels, which are kept until one of the two changes.
class LevelPairs {
 public:
  LevelPairs() = default;
  /// From the numbers of packed(). Throws a file error if they are too few.
  explicit LevelPairs(std::span<const double> numbers);
  [[nodiscard]] Vector packed() const;

  /// Drops those of the levels with these numbers.
  void forget(const std::set<Size>& changed);
  /// Sets the neighbours' entries of `trial`, whose functions are those of the `levels`. Collective.
  void fill(const ProcessGroups& groups, std::span<const Level> levels, TrialMatrices& trial);

 private:
  using Pair = std::array<Size, 2>;
  void compute(const ProcessGroups& groups, std::span<const Level> levels, std::span<const Pair> places);

  std::map<Pair, std::array<double, 2>> entries_;  // by the levels' numbers
};

}  // namespace htwave
