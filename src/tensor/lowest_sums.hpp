#pragma once

#include <map>
#include <vector>

#include "linalg/matrix.hpp"

namespace htwave {

/// A sum of one level from each list.
struct LevelSum {
  double value = 0;
  std::map<int, Size> raised{};  ///< by list, the levels that are not its first
};

/// The `count` lowest sums, in increasing order, or all if there are fewer. Each list increases; empty ones are
/// skipped.
[[nodiscard]] std::vector<LevelSum> lowest_sums(const std::vector<Vector>& levels, Size count);

}  // namespace htwave
