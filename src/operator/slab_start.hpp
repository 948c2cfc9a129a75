#pragma once

#include "operator/load.hpp"

namespace htwave {

/// The values at the start of a slab of its orthonormal Legendre polynomials up to a degree, as a column.
[[nodiscard]] Matrix values_at_start(Size degree);

/// The load that imposes a slab's start weakly: the integral of the capacity times `start` times phi at that time.
/// No bound rests on it. Collective. @pre `start` is constant in time
[[nodiscard]] LoadPart start_part(const Operator& op, const CellTensor& start);

}  // namespace htwave
