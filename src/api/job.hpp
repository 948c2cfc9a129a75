// A solve with its files: restarts, checkpoints, quantities, the result and the summary.
#pragma once

#include <filesystem>
#include <functional>
#include <optional>

#include "api/oversight.hpp"
#include "io/result_file.hpp"
#include "io/summary.hpp"
#include "solver/solver.hpp"
#include "text/places.hpp"

namespace htwave {

enum class Restart { never, automatic, from_file };

/// An empty path means that the file is not wanted.
struct JobOptions {
  Defaults defaults{true, true};
  Places places{};                   ///< of the options that come from a problem file
  std::filesystem::path rhs_file{};  ///< that the load was read from
  std::vector<std::string> quantities{};
  std::vector<Vector> points{};
  std::filesystem::path output = "htwave.h5";
  std::filesystem::path summary{};
  std::filesystem::path history{};
  std::filesystem::path checkpoint{};
  double checkpoint_every = 600;  ///< seconds; 0 saves after every iteration
  Restart restart = Restart::never;
  std::filesystem::path restart_file{};  ///< set for Restart::from_file only
  std::optional<double> max_walltime{};  ///< seconds
};

/// Gets what a job has to say, on every process.
class JobObserver {
 public:
  virtual ~JobObserver() = default;
  virtual void warn(const std::string& message) const = 0;
  /// `advice` may be empty.
  virtual void start(const RunRecord& run, int dim, const std::string& advice) const = 0;
  virtual void note(const std::string& text) const = 0;
  virtual void progress(const Progress& row) const = 0;
  virtual void finish(const Costs& costs, const Outcome& outcome, const Findings& findings) const = 0;
};

struct JobInput {
  JobOptions options{};
  RunRecord run{};
  Problem problem{};
  std::vector<Source> densities{};  ///< one for each quantity
  double start_time = 0;            ///< on the clock of now()
  RunLimits limits{};
  std::optional<StoredFunction> first_guess{};  ///< a restart takes its place
  /// If set, its operator and settings are used, and only the right-hand side of `problem`. It has the same
  /// communicator.
  const Solver* earlier = nullptr;
};

enum class JobEnd {
  converged,
  to_be_continued,  ///< a restart gets further
  at_limit
};

struct JobResult {
  JobEnd end = JobEnd::converged;
  std::unique_ptr<MainSolve> solver{};
  Outcome outcome{};
  RunRecord run{};
  Findings findings{};

  /// The solver, unless it was one for eigenvalues.
  [[nodiscard]] const Solver* linear() const { return dynamic_cast<const Solver*>(solver.get()); }
};

/// Collective. `comm` must outlive the result. A file that cannot be written is thrown as an Error after all others
/// have been written. A limit that ends the set-up is thrown as by oversee_setup().
[[nodiscard]] JobResult run_job(const Communicator& comm, JobInput input, const JobObserver& observer);

}  // namespace htwave
