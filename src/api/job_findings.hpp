// What a job computes from its main solve. Both functions add to the run's findings, and are collective.
#pragma once

#include "api/job_run.hpp"
#include "api/run_loop.hpp"

namespace htwave {

/// After a stop a quantity gets no solve of its own, and its interval follows from the bound alone.
void enclose_quantities(JobRun& run, RunLoop& loop);

void find_points(JobRun& run, RunLoop& loop);

}  // namespace htwave
