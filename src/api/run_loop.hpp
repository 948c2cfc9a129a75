#pragma once

#include <functional>
#include <limits>
#include <span>

#include "solver/solver.hpp"

namespace htwave {

/// When a run saves and stops. Times are on the clock of now(), and those of the coordinator count.
struct RunControl {
  /// Collective. Saves the solver's state. It is called between iterations, but not at the end.
  std::function<void()> save{};
  double save_every = std::numeric_limits<double>::infinity();  ///< seconds
  double deadline = std::numeric_limits<double>::infinity();    ///< by which the run's files must be written
  /// Asked often on each process. Once true, it stays so.
  std::function<bool()> stop_requested{};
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
  Vector durations_;
};

}  // namespace htwave
