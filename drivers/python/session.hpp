#pragma once

#include <pybind11/pybind11.h>

#include <optional>
#include <string>
#include <vector>

#include "api/job.hpp"
#include "python/callables.hpp"

namespace htwave {

/// Jobs on one communicator. A later solve uses the operator of the first. Only one thread at a time may make, use or
/// destroy any session.
class Session {
 public:
  /// On the communicator with this Fortran handle, or else on all processes.
  explicit Session(std::optional<MPI_Fint> handle);

  /// `keywords` are as for values_from(), and `problem_file` may be empty. Returns the bytes of the result file, the
  /// warnings, and the exception that stopped the run if one did.
  pybind11::tuple run(Goal goal, const std::string& problem_file, const pybind11::dict& keywords);

 private:
  struct Finished {
    std::string image;
    std::vector<std::string> warnings;
    bool was_stopped = false;  ///< by an exception on any process
  };

  /// Without the GIL.
  Finished run_unlocked(Goal goal, const std::string& problem_file, const pybind11::dict& keywords);
  /// Runs Python's signal handlers, and keeps what they raise.
  void check_signals();

  Communicator comm_;
  Raised raised_ = std::make_shared<std::exception_ptr>();
  double last_signal_check_ = 0;
  JobResult last_;
};

/// Stops the running solve and all later ones, when the interpreter ends. Any thread may call it.
void stop_solves();

}  // namespace htwave
