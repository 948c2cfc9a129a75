#include "options/read_and_run.hpp"

#include <utility>

#include "core/counters.hpp"
#include "linalg/blas_threads.hpp"

namespace htwave {

JobResult read_and_run(const Communicator& comm, JobReader reader, const JobContext& context, Report& report) {
  {
    const PhaseTimer timer(Phase::setup);
    oversee_setup(comm, context.limits, "reading the problem", [&] { comm.together([&] { reader.read_problem(); }); });
  }
  comm.together([&] { set_blas_threads(reader.threads); });
  report.set_input_warnings(reader.warnings());
  return run_job(comm, std::move(reader.job), context, report);
}

}  // namespace htwave
