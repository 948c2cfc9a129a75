#pragma once

namespace htwave {

/// How many processes mpirun or srun started on this node, going by the environment; 1 if it does not say.
/// It needs no communication, so it also counts processes that never call htwave.
[[nodiscard]] int launched_on_node();

/// Keeps Open MPI from starting a daemon and looking for a network if no launcher has started this process. It sets
/// variables of the environment that are not set, and comes before MPI_Init.
void prepare_start_alone();

}  // namespace htwave
