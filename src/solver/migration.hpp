#pragma once

#include "operator/operator.hpp"
#include "solver/state.hpp"

namespace htwave {

/// A record of an earlier version in the present one. `fresh` is the state before the first iteration.
/// The best function stays, but its bounds must be computed again. Collective.
[[nodiscard]] StateRecord migrated(StateRecord record, const Operator& op, const SolverState& fresh);

}  // namespace htwave
