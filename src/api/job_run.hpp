#pragma once

#include <functional>
#include <optional>
#include <string>

#include "api/job.hpp"
#include "api/job_checkpoint.hpp"
#include "api/result_writer.hpp"

namespace htwave {

/// A job between its set-up and its last file, and how it meets stops and failures. The members that are not const are
/// collective.
struct JobRun {
  const Communicator& comm;
  const JobDescription& job;
  const JobContext& context;
  const JobObserver& report;
  GoalSolver& solver;
  RunRecord& record;
  JobCheckpoint checkpoint{job.checkpoint, solver.main(), record};
  ResultWriter writer{comm, job, report};
  Findings findings{};                        ///< in the order asked for
  StopReason reason = StopReason::converged;  ///< of the run so far
  bool is_solved = false;                     ///< the main solve has met the tolerance
  int rough_quantities = 0;                   ///< whose solves a stop has cut short or prevented
  std::optional<Error> failure{};             ///< the first that keep_going() has met

  [[nodiscard]] bool is_stopped() const { return reason == StopReason::interrupted; }
  /// Why a solve of this run ended early, and what can be done.
  [[nodiscard]] std::string shortfall(StopReason own, const Iterative& solve) const;

  /// Runs a step that a later one makes up for. If it fails, that is only a warning.
  void try_or_warn(const std::function<void()>& step);
  /// Runs one of the last steps. If it fails the others still run, and the first failure is kept to be thrown.
  void keep_going(const std::function<void()>& step);
  /// Does work that the result can do without, and says whether it got done. If a limit ends it, that limit becomes the
  /// run's reason, and a warning names the `loss`. The result so far is put on disk first.
  bool try_to_finish(const RunLimits& limits, const std::string& activity, const std::string& loss,
                     const std::function<void()>& work);
  /// The same for work that takes little longer than writing the result, which therefore is not done first.
  bool try_briefly(const RunLimits& limits, const std::string& activity, const std::string& loss,
                   const std::function<void()>& work);

  /// Writes the checkpoint that the next run starts from.
  void save_last();
  /// Notes a stop after the main solve. Nothing that follows it reaches the checkpoint.
  void stop();
};

}  // namespace htwave
