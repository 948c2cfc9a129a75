#include "field/field_regions.hpp"

#include <algorithm>
#include <cmath>

namespace htwave {
namespace {

constexpr Size most_regions = 65;
constexpr Size least_region_points = 8;  // on average

}  // namespace

std::optional<FieldRegions> field_regions(const LogField& field, const FieldPoints& points, double tolerance) {
  const Size parameters = std::ssize(field.modes);
  const Size limit = std::min(most_regions, points.size() / least_region_points);
  Matrix known(most_regions, parameters);
  Vector deviations(parameters);
  FieldRegions regions;
  Size count = 0;
  for (Size first = 0; first < points.size(); first += point_block) {
    const Size size = std::min(point_block, points.size() - first);
    std::vector<Vector> values;
    for (const LogField::Mode& mode : field.modes) values.push_back(points.values(mode.shape, first, size));
    for (Size q = 0; q < size; ++q) {
      const auto holds = [&](Size region) {
        Size j = 0;
        while (j < parameters &&
               std::abs(values[j][q] - known(region, j)) <= tolerance * field.modes[j].shape.magnitude())
          ++j;
        return j == parameters;
      };
      Size region = 0;
      while (region < count && !holds(region)) ++region;
      if (region == limit) return std::nullopt;
      for (Size j = 0; j < parameters; ++j) {
        if (region == count) known(region, j) = values[j][q];
        deviations[j] = std::max(deviations[j], std::abs(values[j][q] - known(region, j)));
      }
      count = std::max(count, region + 1);
      regions.of_point.push_back(static_cast<std::uint8_t>(region));
    }
  }
  regions.values = transposed(known.view().row_range(0, count));
  for (Size j = 0; j < parameters; ++j) regions.deviation += deviations[j] * field.modes[j].reach();
  return regions;
}

}  // namespace htwave
