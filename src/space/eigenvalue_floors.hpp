#pragma once

#include "space/line.hpp"

namespace htwave {

/// Proven lower bounds of the lowest eigenvalues of a line, from finite volumes. They are found to the relative
/// `accuracy`, but err to first order in the cells' widths, which each of the `halvings` reduces.
/// See "Eigenvalues of a line" in docs/bound.md.
[[nodiscard]] Vector eigenvalue_floors(const Line& line, Size count, double accuracy, int halvings = 0);

}  // namespace htwave
