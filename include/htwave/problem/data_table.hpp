#pragma once

#include <vector>

namespace htwave {

enum class Interpolation {
  linear,
  constant,  ///< on cells, whose centres are the coordinates; or their edges, if there is one more of these than values
  steps,     ///< constant on cells, whose lower edges are the coordinates
  cubic,     ///< the not-a-knot spline
};

/// Values on a grid, which make a function of one to three arguments.
struct DataTable {
  std::vector<std::vector<double>> coordinates{};  ///< of each argument; they rise or fall
  std::vector<double> values{};                    ///< the last argument runs fastest
  Interpolation interpolation = Interpolation::linear;

  friend bool operator==(const DataTable&, const DataTable&) = default;
};

}  // namespace htwave
