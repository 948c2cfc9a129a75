#pragma once

#include <string>
#include <vector>

#include "evaluation/evaluate.hpp"

namespace htwave {

/// Equally spaced points along one side of the box, both ends included.
struct SampleAxis {
  int coordinate = 0;  ///< in the whole problem, from 0
  int points = 2;
  double lower = 0;
  double upper = 1;

  [[nodiscard]] double operator[](Size index) const;
};

/// A function of 1 to 3 coordinates on a grid. The first axis runs fastest.
struct Samples {
  std::string name;  ///< of the values: one word
  std::vector<SampleAxis> axes;
  std::vector<Scaled> values;
};

/// Samples `function`, whose coordinate k is `coordinates[k]` of the whole problem, on `points[k]` points.
[[nodiscard]] Samples sample(const Evaluator& function, std::string name, const std::vector<int>& coordinates,
                             const std::vector<int>& points);

/// A row for each point of the axes.
[[nodiscard]] Matrix grid_points(const std::vector<SampleAxis>& axes);

/// A header such as "x1,x3,u", then a row for each point.
[[nodiscard]] std::string csv_text(const Samples& grid);

/// A legacy VTK file of structured points. The function is 2^exponent times its values, where the field `exponent`
/// is vtk_exponent(grid).
[[nodiscard]] std::string vtk_text(const Samples& grid);
/// Zero, unless the largest value is outside the range of a double.
[[nodiscard]] std::int64_t vtk_exponent(const Samples& grid);

}  // namespace htwave
