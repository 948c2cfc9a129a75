#pragma once

#include <functional>
#include <limits>
#include <optional>
#include <span>

#include "api/oversight.hpp"
#include "solver/solver.hpp"

namespace htwave {

/// When a run saves and stops. Times are on the clock of now(), and those of the coordinator count.
struct RunControl {
  /// Collective. Saves the solver's state. It is called between iterations, but not at the end.
  std::function<void()> save{};
  double save_every = std::numeric_limits<double>::infinity();  ///< seconds
  double deadline = std::numeric_limits<double>::infinity();    ///< by which the run's files must be written
  /// Asked often on each process. Once true, it stays so.
  std::function<bool()> stop_requested = [] { return false; };
  std::int64_t resident_bytes = std::numeric_limits<std::int64_t>::max();  ///< for a process, during an iteration
  /// Says whether a stop now would leave work for the end, of about an iteration or two. Time is then kept for it.
  std::function<bool()> has_closing_work{};
};

/// How long the next iteration will take, going by the growth of the `durations` of the last ones. 0 if none.
[[nodiscard]] double predict_duration(std::span<const double> durations);

/// Iterates a solver. After each iteration the coordinator decides whether to continue, save or stop.
class RunLoop {
 public:
  explicit RunLoop(const Communicator& comm, RunControl control);

  /// Iterates until the solver is done, a stop is requested, or the next iteration would pass the deadline.
  /// Collective, as is `observe`, which gets each iteration as it ends.
  [[nodiscard]] StopReason run(Iterative& solver, const std::function<void(const Progress&)>& observe = {});
  /// Saves now, and notes how long that took. Collective.
  void save();
  /// Whether work in progress on this process should be abandoned.
  [[nodiscard]] bool must_stop() const;
  /// The limits for work that starts now and is worth finishing after a stop. It may use a part of the time that is
  /// kept for the files. A request ends it only once it has run for `patience` seconds, which all work after the
  /// request shares; the deadline leaves it a little of that.
  [[nodiscard]] RunLimits closing_limits(double patience);

 private:
  struct Order {
    bool save = false;
    bool stop = false;
  };
  [[nodiscard]] Order decide();

  const Communicator* comm_;
  RunControl control_;
  double margin_;  ///< seconds kept for the files until a save has been timed
  double last_save_end_;
  double longest_save_ = 0;
  double work_deadline_ = std::numeric_limits<double>::infinity();  ///< on this process's clock
  double longest_closing_;                                          ///< seconds that may be kept for closing work
  std::optional<double> stop_met_;
  Vector durations_;
};

}  // namespace htwave
