// What a job computes from its main solve. All functions add to the run's findings, and are collective.
#pragma once

#include "api/job_run.hpp"
#include "api/run_loop.hpp"

namespace htwave {

/// After a stop a quantity gets no solve of its own, and its interval follows from the bound alone.
void enclose_quantities(JobRun& run, RunLoop& loop);

void find_points(JobRun& run, RunLoop& loop);

/// For eigenvalues: the assignments, and the matrices of the quantities. They are those of the final states.
void examine_states(JobRun& run, RunLoop& loop);

/// For an evolution, whose solver has enclosed the quantities: the statements at the outcome's times. Warns of
/// intervals that are wider than the tolerance. Does not communicate.
void record_times(JobRun& run, const Outcome& outcome);

}  // namespace htwave
