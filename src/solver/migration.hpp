#pragma once

#include "operator/operator.hpp"
#include "solver/state.hpp"

namespace htwave {

/// A record of any release in the present form. `fresh` is the state before the first iteration. The best function
/// stays, but the bounds of version 1 must be computed again. Collective.
[[nodiscard]] StateRecord migrated(StateRecord record, const Operator& op, const SolverState& fresh);

}  // namespace htwave
