#pragma once

#include "certify/eigen_floors.hpp"
#include "htwave/solver/settings.hpp"

namespace htwave {

/// Proves a floor of the second eigenvalue where the potential is convex, from the ground states of simpler problems.
/// See docs/eigenvalue-proofs.md. It solves these on the calling process alone, within the settings' memory, and keeps
/// them for later calls, which must all be for one minorant.
[[nodiscard]] SecondFloor convex_floor(const Settings& settings);

}  // namespace htwave
