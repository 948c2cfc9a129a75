#pragma once

namespace htwave {

/// How many processes mpirun or srun started on this node, going by the environment; 1 if it does not say.
/// It needs no communication, so it also counts processes that never call htwave.
[[nodiscard]] int launched_on_node();

}  // namespace htwave
