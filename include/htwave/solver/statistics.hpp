#pragma once

#include <optional>
#include <vector>

#include "htwave/solver/progress.hpp"

namespace htwave {

/// For each parameter, intervals for its shares of a quantity's variance.
struct SobolIndices {
  std::vector<Interval> first{};  ///< the share that it explains alone
  std::vector<Interval> total{};  ///< the share that is left when all others are known
};

/// What is enclosed of a quantity.
struct Statistics {
  Interval mean{};  ///< over the parameters; without any, its value
  /// These two need parameters, and a density that does not depend on them.
  std::optional<Interval> deviation{};
  std::optional<SobolIndices> sobol{};
};

}  // namespace htwave
