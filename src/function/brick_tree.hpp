#pragma once

#include <map>
#include <optional>

#include "function/partition.hpp"

namespace htwave {

/// The fits on the boxes of a partition, merged where that costs little. Coefficients and errors are in units of
/// 2^exponent().
class BrickTree {
 public:
  /// Each level of merging adds at most `allowance`, relative to the partition's size, to the error.
  BrickTree(const Partition& partition, BoxFitter& fitter, const DataSpace& space, double allowance);

  /// Merges further, under a larger allowance.
  void coarsen(double allowance);

  [[nodiscard]] std::vector<const Brick*> bricks() const;
  [[nodiscard]] int exponent() const { return exponent_; }
  /// That of the fits, before merging.
  [[nodiscard]] double fit_error() const { return std::ldexp(fit_error_.value(), -exponent_); }
  /// For each axis, a bound on what merging has lost, which acts through the derivative along this axis alone.
  [[nodiscard]] Vector merging_errors() const;

 private:
  std::optional<Brick> descend(int node, const CellBox& box, double allowance);
  Brick leaf_brick(const BoxSurvey& survey, const CellBox& box);

  const Partition* partition_;
  BoxFitter* fitter_;
  const DataSpace* space_;
  int exponent_ = 0;
  std::vector<int> leaves_;      // below each node
  std::map<int, Brick> bricks_;  // by node
  ErrorTotal fit_error_;
  std::map<std::pair<int, int>, double> squared_losses_;  // by axis and level
};

}  // namespace htwave
