#pragma once

#include <optional>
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
  std::optional<double> time{};  ///< of one member of a series
};

/// Samples `function`, whose coordinate k is `coordinates[k]` of the whole problem, on `points[k]` points.
[[nodiscard]] Samples sample(const Evaluator& function, std::string name, const std::vector<int>& coordinates,
                             const std::vector<int>& points);

/// A row for each point of the axes.
[[nodiscard]] Matrix grid_points(const std::vector<SampleAxis>& axes);

/// Such as "x1,x3,u", or "t,x1,x3,u" with a time.
[[nodiscard]] std::string csv_header(const Samples& grid);
/// A row for each point.
[[nodiscard]] std::string csv_rows(const Samples& grid);

/// A legacy VTK file of structured points. The function is 2^exponent times its values, where the field `exponent`
/// is vtk_exponent(grid). A time is the field `TimeValue`.
[[nodiscard]] std::string vtk_text(const Samples& grid);
/// Zero, unless the largest value is outside the range of a double.
[[nodiscard]] std::int64_t vtk_exponent(const Samples& grid);

struct SeriesMember {
  std::string file;  ///< relative to the index
  double time = 0;
};
/// The index NAME.vtk.series, by which ParaView opens VTK files as one in time.
[[nodiscard]] std::string vtk_series_text(const std::vector<SeriesMember>& members);

}  // namespace htwave
