#pragma once

#include <cmath>
#include <cstdint>

namespace htwave {

/// The interval [position, position + 1] / 2^level. Integers keep all digits near 1.
struct Cell {
  int level = 0;
  std::int64_t position = 0;

  [[nodiscard]] Cell half(int side) const { return {level + 1, 2 * position + side}; }
  [[nodiscard]] double width() const { return std::ldexp(1.0, -level); }
  friend bool operator==(const Cell&, const Cell&) = default;
};

/// The finest level of a cell. Up to it, a wavelet's index fits into 64 bits.
inline constexpr int deepest_level = 56;

}  // namespace htwave
