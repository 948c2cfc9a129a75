#pragma once

#include "engine/local_problem.hpp"

namespace htwave {

/// The eigenfunction that a family's one member resembles, whatever lies lower. The mean field may misjudge an energy
/// by about `gap`. States whose values are within about `damping` of the member's are not mixed into it.
[[nodiscard]] std::unique_ptr<LocalProblem> following_problem(double gap, double damping);

}  // namespace htwave
