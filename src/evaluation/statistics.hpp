#pragma once

#include "htwave/problem/problem.hpp"
#include "linalg/matrix.hpp"

namespace htwave {

enum class Statistic { mean, variance };

/// The mean or the variance of a stored function over its last `parameters` coordinates, for each row of `points`.
/// A row gives the `kept` coordinates; the others are as in `fixed`. @pre all points lie in the box
[[nodiscard]] std::vector<Scaled> statistics(const StoredFunction& function, int parameters, Statistic which,
                                             std::span<const int> kept, std::span<const double> fixed, View points);

}  // namespace htwave
