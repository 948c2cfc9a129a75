#pragma once

#include <span>

#include "htwave/solver/progress.hpp"
#include "operator/load.hpp"

namespace htwave {

/// The solution for a load at each point of the box, in the load's units and without its lifting. Each error is an
/// estimate, and is refined towards the relative `tolerance`. Collective. @pre the operator is its reference
[[nodiscard]] std::vector<PointValue> point_values(const Operator& op, const Load& load, std::span<const Vector> points,
                                                   double tolerance);

/// The value of a function on cells. Collective.
[[nodiscard]] Scaled value_at(const CellTensor& v, const Vector& point);

}  // namespace htwave
