#pragma once

#include <optional>

#include "field/field_moments.hpp"

namespace htwave {

/// Sets of points on which the shape of each parameter has one value, as for layers and inclusions.
struct FieldRegions {
  std::vector<std::uint8_t> of_point;
  Matrix values;         ///< of each parameter's shape, with a column for each region
  double deviation = 0;  ///< bounds what the logarithm of the field changes by with these values
};

/// Values count as one if they differ by at most `tolerance` times the shape's magnitude. Nothing if that leaves many.
[[nodiscard]] std::optional<FieldRegions> field_regions(const LogField& field, const FieldPoints& points,
                                                        double tolerance);

}  // namespace htwave
