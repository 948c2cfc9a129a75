#pragma once

#include "api/job.hpp"
#include "options/job_reader.hpp"
#include "options/solve_report.hpp"

namespace htwave {

/// Reads the rest of the job within the context's limits, sets the threads of BLAS, and runs the job. Collective.
[[nodiscard]] JobResult read_and_run(const Communicator& comm, JobReader reader, const JobContext& context,
                                     Report& report);

}  // namespace htwave
