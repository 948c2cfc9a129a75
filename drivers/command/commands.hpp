// The subcommands of `htwave`. Each takes the arguments after its name, handles its own --help and returns an exit
// code. main() prints the message of an Error once and turns its kind into the exit code.
#pragma once

#include <string>
#include <vector>

namespace htwave {

class Communicator;
enum class Goal;

using Arguments = std::vector<std::string>;

enum ExitCode : int {
  exit_success = 0,
  exit_bound_not_met = 1,
  exit_bad_input = 2,
  exit_limit = 3,
  exit_file = 4,
  exit_internal = 70,
  exit_interrupted = 75,
};

/// Collective: an Error must be thrown on all processes or none.
int job_command(const Communicator& comm, const Arguments& arguments, Goal goal);
int verify_command(const Communicator& comm, const Arguments& arguments);

/// These run without MPI.
int eval_command(const Arguments& arguments);
int info_command(const Arguments& arguments);
int export_command(const Arguments& arguments);

}  // namespace htwave
