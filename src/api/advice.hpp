// What a job tells its user about the method, the walls and a stop. Nothing here communicates.
#pragma once

#include <string>

#include "api/job_observer.hpp"
#include "solver/solver.hpp"
#include "specification/job_description.hpp"

namespace htwave {

/// After this many runs in a row that the wall time ends without an iteration, repeating the command is pointless.
inline constexpr int most_idle_runs = 3;

/// Warns if the solver has changed the method of the job's settings, or will crawl. Returns milder advice, if any.
[[nodiscard]] std::string advise_on_method(const Solver& solver, const JobDescription& job, const JobObserver& report);

/// Where unbounded distributions are cut; empty if there are none.
[[nodiscard]] std::string cut_note(std::span<const Distribution> distributions);
/// Empty unless the solution has weight beside a cut.
[[nodiscard]] std::string cut_warning(const CutWeight& weight, double tolerance);

[[nodiscard]] std::string wall_warning(double effect);
inline constexpr const char* missed_state_warning =
    "a count on a fine grid suggests that an eigenvalue was missed, so the lower ends may be wrong; raise --count, or "
    "give states from --well as --first-guess";
/// For states that lean on the walls, though there is a well at this point.
[[nodiscard]] std::string hole_warning(const std::string& well);

/// How far a run has got.
struct StopFacts {
  bool was_solved = false;  ///< the main solve met the tolerance, and the limit ended what came after it
  std::size_t iterations = 0;
  std::size_t finished_quantities = 0;
  int rough_quantities = 0;  ///< whose solves the stop has cut short or prevented
  bool has_checkpoint = false;
  bool has_gained = false;  ///< the last checkpoint is ahead of the one that the run began with
  int idle_runs = 0;
};

/// Which limit or request ended the run, and what can be done.
[[nodiscard]] std::string describe_stop(StopReason reason, const StopFacts& facts);

}  // namespace htwave
