#pragma once

#include <string>
#include <vector>

#include "problem/validation.hpp"

namespace htwave {

/// Up to three texts for --norm-weight, the most promising first; "1" is among them. They come from estimates, so the
/// caller must still bound the symmetric part under the one that it takes. Does not communicate; call it within
/// deciding_once().
[[nodiscard]] std::vector<std::string> norm_weight_candidates(const ValidProblem& valid);

}  // namespace htwave
