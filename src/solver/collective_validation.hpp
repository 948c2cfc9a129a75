#pragma once

#include <cstdint>

#include "parallel/communicator.hpp"
#include "problem/validation.hpp"

namespace htwave {

/// As validate(Problem), but collective: only the coordinator computes the diffusion's eigenvalues. Throws a memory
/// Error first if the matrix does not fit `max_memory`, as in Settings.
[[nodiscard]] ValidProblem validate(const Communicator& comm, Problem problem, std::int64_t max_memory);

}  // namespace htwave
