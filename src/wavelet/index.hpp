#pragma once

#include <bit>
#include <cmath>
#include <cstdint>
#include <vector>

#include "basis/cell.hpp"

namespace htwave {

/// A basis function of one coordinate. Kinds 0 and 1 are even and 2 and 3 odd about the point position / 2^level;
/// kinds 4 to 6 live on the cell that starts there. Level -1 holds the 7 coarsest functions.
struct Wavelet {
  static constexpr int node_kinds = 4;
  static constexpr int kinds = 7;

  int level = -1;
  std::int64_t position = 0;
  int kind = 0;

  /// Indices increase with the level, then the position. They are stored in checkpoints.
  [[nodiscard]] std::int64_t index() const {
    return level < 0 ? kind : ((std::int64_t{2} << level) + position) * 8 + kind;
  }
  static Wavelet from_index(std::int64_t index) {
    const std::int64_t place = index / 8;
    const int kind = static_cast<int>(index % 8);
    if (place == 0) return {-1, 0, kind};
    const int level = static_cast<int>(std::bit_width(static_cast<std::uint64_t>(place))) - 2;
    return {level, place - (std::int64_t{1} << (level + 1)), kind};
  }
  [[nodiscard]] bool at_node() const { return level >= 0 && kind < node_kinds; }
  [[nodiscard]] double centre() const {
    return level < 0 ? 0.5 : std::ldexp(static_cast<double>(position) + (at_node() ? 0 : 0.5), -level);
  }
};

/// Increasing wavelet indices.
using IndexSet = std::vector<std::int64_t>;

}  // namespace htwave
