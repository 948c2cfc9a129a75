// How the work around the iterations is held to a run's limits: reading, fitting, setting up, points.
#pragma once

#include <cstdint>
#include <functional>
#include <limits>
#include <string>

#include "parallel/communicator.hpp"

namespace htwave {

struct RunLimits {
  /// Asked often on each process. Once true, it stays so.
  std::function<bool()> stop_requested = [] { return false; };
  double deadline = std::numeric_limits<double>::infinity();               ///< on the clock of now()
  std::int64_t resident_bytes = std::numeric_limits<std::int64_t>::max();  ///< for all that a process holds
};

/// What a process may hold from now on, under --max-memory. It always leaves room for a small problem. Collective.
[[nodiscard]] std::int64_t resident_limit(const Communicator& comm, std::int64_t max_memory);

/// Runs collective work, and ends it on all processes with an Error of the kind `interrupted` or `memory` once any of
/// them reaches a limit.
void oversee(const Communicator& comm, const RunLimits& limits, const std::string& activity,
             const std::function<void()>& work);

/// The same for work before the first iteration. Stops wait for its first second, so that a small problem always gets
/// its result and its checkpoint. A later one leaves nothing, which the error says.
void oversee_setup(const Communicator& comm, const RunLimits& limits, const std::string& activity,
                   const std::function<void()>& work);

}  // namespace htwave
