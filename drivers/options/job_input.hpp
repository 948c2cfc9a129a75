// From options to a job. Nothing here communicates.
#pragma once

#include "options/solve_options.hpp"

namespace htwave {

/// Everything that the options stand for, checked as far as is possible without the solver. `load` takes the place of
/// --rhs-file.
[[nodiscard]] JobInput job_input(SolveOptions& options, Provenance provenance, std::optional<StoredFunction> load = {});

/// Refuses files that cannot be written, or whose temporary or previous version would land on another file.
void check_paths(const SolveOptions& options);

/// The limits that the options set for a run that began at `start_time`, on the clock of now(). Collective.
[[nodiscard]] RunLimits run_limits(const Communicator& comm, const SolveOptions& options, double start_time,
                                   std::function<bool()> stop_requested);

/// Calls `read`, which does not communicate, on all processes and within the limits, and gives these to its job.
[[nodiscard]] JobInput read_within(const Communicator& comm, const RunLimits& limits,
                                   const std::function<JobInput()>& read);

}  // namespace htwave
