#pragma once

#include <span>

#include "space/grid.hpp"

namespace htwave {

/// Values on a product of grids, as a core times a few columns in each coordinate.
struct LowRankValues {
  Matrix core;  ///< the last coordinate runs fastest
  std::vector<Matrix> bases;
  double error = 0;  ///< the largest at any point
};

/// For values at the Lobatto points of two or three grids, with a row for each point of the first. It aims at the error
/// `accuracy`.
[[nodiscard]] LowRankValues low_rank_values(const Matrix& values, std::span<const Grid> grids, double accuracy,
                                            Size most_rank);

}  // namespace htwave
