// A solve with its files: restarts, checkpoints, quantities, the result and the summary.
#pragma once

#include <functional>
#include <memory>
#include <string>

#include "api/goal_solver.hpp"
#include "api/job_observer.hpp"
#include "api/oversight.hpp"

namespace htwave {

/// The circumstances in which a job runs.
struct JobContext {
  std::string command{};  ///< what the files name as their origin
  double start_time = 0;  ///< on the clock of now()
  RunLimits limits{};
  /// If set, its operator and settings are used, and only the right-hand side of the job's problem. It has the same
  /// communicator.
  const GoalSolver* earlier = nullptr;
};

/// The limits of a job that began at `start_time`. Collective.
[[nodiscard]] RunLimits job_limits(const Communicator& comm, const JobDescription& job, double start_time,
                                   std::function<bool()> stop_requested);

enum class JobEnd {
  converged,
  to_be_continued,  ///< a restart gets further
  at_limit
};

struct JobResult {
  JobEnd end = JobEnd::converged;
  std::unique_ptr<GoalSolver> solver{};
  Outcome outcome{};
  RunRecord run{};
  Findings findings{};
};

/// Validates the job and runs it. Collective. `comm` must outlive the result. A file that cannot be written is thrown
/// as an Error after all others have been written. A limit that ends the set-up is thrown as by oversee_setup().
[[nodiscard]] JobResult run_job(const Communicator& comm, JobDescription job, const JobContext& context,
                                const JobObserver& report);

}  // namespace htwave
