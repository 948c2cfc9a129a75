#include "evaluation/export.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <cmath>
#include <utility>

#include "text/number_text.hpp"

namespace htwave {
namespace {

std::string axis_names(const Samples& grid) {
  std::string names;
  for (const SampleAxis& axis : grid.axes) names += fmt::format("{}x{}", names.empty() ? "" : ",", axis.coordinate + 1);
  return names;
}

std::string json_string(const std::string& text) {
  std::string quoted = "\"";
  for (const char c : text) {
    const bool is_plain = static_cast<unsigned char>(c) >= ' ' && c != '"' && c != '\\';
    quoted += is_plain ? std::string(1, c) : fmt::format("\\u{:04x}", static_cast<int>(c));
  }
  return quoted + '"';
}

}  // namespace

Matrix grid_points(const std::vector<SampleAxis>& axes) {
  Size count = 1;
  for (const SampleAxis& axis : axes) count *= axis.points;
  Matrix points = Matrix::uninitialised(count, std::ssize(axes));
  for (Size p = 0; p < count; ++p) {
    Size rest = p;
    for (Size k = 0; k < points.columns(); ++k) {
      points(p, k) = axes[k][rest % axes[k].points];
      rest /= axes[k].points;
    }
  }
  return points;
}

double SampleAxis::operator[](Size index) const {
  return std::lerp(lower, upper, static_cast<double>(index) / (points - 1));
}

Samples sample(const Evaluator& function, std::string name, const std::vector<int>& coordinates,
               const std::vector<int>& points) {
  Samples grid{.name = std::move(name), .axes = {}, .values = {}};
  for (int k = 0; k < function.dim(); ++k) {
    const auto [lower, upper] = function.side(k);
    grid.axes.push_back({.coordinate = coordinates[k], .points = points[k], .lower = lower, .upper = upper});
  }
  grid.values = function.values(grid_points(grid.axes));
  return grid;
}

std::string csv_header(const Samples& grid) {
  return fmt::format("{}{},{}\n", grid.time ? "t," : "", axis_names(grid), grid.name);
}

std::string csv_rows(const Samples& grid) {
  std::string text;
  const std::string time = grid.time ? fmt::format("{},", *grid.time) : "";
  const Matrix points = grid_points(grid.axes);
  for (Size p = 0; p < points.rows(); ++p) {
    text += time;
    for (const double x : points.row(p)) text += fmt::format("{},", x);
    text += to_text(grid.values[p]) + '\n';
  }
  return text;
}

std::int64_t vtk_exponent(const Samples& grid) {
  const Scaled largest = std::ranges::max(
      grid.values, {}, [](Scaled value) { return std::pair(value.mantissa() != 0, value.exponent()); });
  return largest.fits_double() ? 0 : largest.exponent();
}

std::string vtk_text(const Samples& grid) {
  std::string dimensions;
  std::string origin;
  std::string spacing;
  for (std::size_t k = 0; k < 3; ++k) {
    const SampleAxis axis = k < grid.axes.size() ? grid.axes[k] : SampleAxis{.points = 1};
    dimensions += fmt::format(" {}", axis.points);
    origin += fmt::format(" {}", axis.lower);
    spacing += fmt::format(" {}", (axis.upper - axis.lower) / std::max(1, axis.points - 1));
  }
  const std::int64_t exponent = vtk_exponent(grid);
  std::string text = fmt::format(
      "# vtk DataFile Version 3.0\nhtwave: {0}({1})\nASCII\nDATASET STRUCTURED_POINTS\n"
      "FIELD FieldData {7}\nexponent 1 1 int\n{2}\n{8}DIMENSIONS{3}\nORIGIN{4}\nSPACING{5}\n"
      "POINT_DATA {6}\nSCALARS {0} double 1\nLOOKUP_TABLE default\n",
      grid.name, axis_names(grid), exponent, dimensions, origin, spacing, grid.values.size(), grid.time ? 2 : 1,
      grid.time ? fmt::format("TimeValue 1 1 double\n{}\n", *grid.time) : "");
  for (const Scaled value : grid.values) {
    const Scaled stored = value * Scaled(1, -exponent);
    text += to_text(stored.fits_double() ? stored : 0) + '\n';
  }
  return text;
}

std::string vtk_series_text(const std::vector<SeriesMember>& members) {
  std::string text = "{\n  \"file-series-version\": \"1.0\",\n  \"files\": [";
  for (const SeriesMember& member : members) {
    text += fmt::format("{}\n    {{\"name\": {}, \"time\": {}}}", &member == members.data() ? "" : ",",
                        json_string(member.file), member.time);
  }
  return text + "\n  ]\n}\n";
}

}  // namespace htwave
