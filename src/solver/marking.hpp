#pragma once

#include <cmath>

#include "solver/certificate.hpp"

namespace htwave {

/// Adds to the index sets the wavelets with the largest contractions of `dual`, each with its group, until the others
/// are worth at most `tolerance`. Those whose scaling is above `ceiling` are left out, old ones too, unless they are
/// of level 0. The sets are the supports of a zero tensor. Collective.
[[nodiscard]] HTensor enlarged(const Operator& op, HTensor sets, const DualNorm& dual, double tolerance,
                               double ceiling = HUGE_VAL);

}  // namespace htwave
