#pragma once

#include "api/job_observer.hpp"
#include "specification/job_description.hpp"

namespace htwave {

/// Writes a job's result file. A result that is not final never replaces --rhs-file or --initial-file, since another
/// try needs that; it goes to NAME.unfinished.h5. The two writers are collective. The arguments must outlive this
/// object.
class ResultWriter {
 public:
  ResultWriter(const Communicator& comm, const JobDescription& job, const JobObserver& report)
      : comm_(comm), job_(job), report_(report) {}

  /// True until write_early() has been called, unless no result file is wanted.
  [[nodiscard]] bool wants_early_result() const { return !job_.output.empty() && early_path_.empty(); }
  /// Puts the solve on disk before further work on it.
  void write_early(const MainSolve& solver, const Outcome& outcome, const RunRecord& run, const Findings& findings);
  void write_final(const MainSolve& solver, const Outcome& outcome, const RunRecord& run,
                   const Findings& findings) const;

 private:
  [[nodiscard]] bool replaces(const FunctionInput& input) const;
  [[nodiscard]] std::filesystem::path unfinished_path() const;

  const Communicator& comm_;
  const JobDescription& job_;
  const JobObserver& report_;
  std::filesystem::path early_path_;
};

}  // namespace htwave
