#pragma once

#include "operator/operator.hpp"

namespace htwave {

/// Proven lower bounds of the lowest `count` eigenvalues of the reference, which are sums of those of its lines.
/// With an `accuracy` they are that close, relative to the lines' own, unless a line has too narrow a gap or too many
/// wells. Without one they are cheap, and a few percent low. Collective.
[[nodiscard]] Vector reference_floors(const Operator& op, Size count, std::optional<double> accuracy);
/// The same for the lowest eigenvalue of one leaf's line, on its owner. Does not communicate.
[[nodiscard]] double sharp_line_floor(const Operator& op, int node, double accuracy);

}  // namespace htwave
