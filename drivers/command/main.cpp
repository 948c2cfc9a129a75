#include <fmt/format.h>
#include <mpi.h>

#include <chrono>
#include <csignal>
#include <cstdio>
#include <cstdlib>
#include <functional>
#include <string_view>
#include <thread>

#include "command/address_space.hpp"
#include "command/commands.hpp"
#include "command/signals.hpp"
#include "core/counters.hpp"
#include "core/fail.hpp"
#include "core/floating_point.hpp"
#include "core/limits.hpp"
#include "core/memory.hpp"
#include "htwave/version.hpp"
#include "io/hdf5.hpp"
#include "linalg/blas_threads.hpp"
#include "parallel/communicator.hpp"
#include "parallel/launcher.hpp"
#include "specification/job_description.hpp"

namespace htwave {
namespace {

constexpr std::string_view usage =
    R"(htwave solves elliptic and parabolic PDEs in high dimension, with a bound on the error.

Usage: htwave COMMAND [arguments]

  solve    solve a problem and write the result; may run under mpirun
  eigen    enclose the lowest eigenvalues of an operator; may run under mpirun
  evolve   follow a solution in time, from an initial value; may run under mpirun
  verify   recompute the error bounds of a result; may run under mpirun
  eval     print values and gradients of a result
  info     describe a result
  export   write slices and marginals as CSV or VTK

`htwave COMMAND --help` lists a command's options. `htwave --version` prints the version.

Exit codes:
   0  success; for solve, eigen and evolve, the tolerance is certified
   1  verify: the file does not meet its stated bound
   2  bad input; no file was touched
   3  a limit was reached, or the run gains no more; the best result, if any, is written
   4  a file could not be read or written, or is damaged
  70  an internal error
  75  stopped by a signal or the wall time; the checkpoint is in place
)";

/// How long a process with an Error waits for the others to report it too.
constexpr double agreement_seconds = 30;
/// The same for any other exception, which the others share only by chance.
constexpr double coincidence_seconds = 1;
/// How long a failed process leaves it to one of a lower rank to report and end the job.
constexpr std::chrono::seconds deference{5};

int exit_code(Error::Kind kind) {
  switch (kind) {
    case Error::Kind::input:
      return exit_bad_input;
    case Error::Kind::file:
      return exit_file;
    case Error::Kind::memory:
      return exit_limit;
    case Error::Kind::interrupted:
      return exit_interrupted;
    case Error::Kind::internal:
      break;
  }
  return exit_internal;
}

int report(const Error& error) {
  std::fflush(stdout);
  std::fprintf(stderr, "htwave: %s\n", error.what());
  return exit_code(error.kind());
}

bool completes_within(MPI_Request& request, double seconds) {
  for (const double start = now(); now() - start < seconds;) {
    int done = 0;
    MPI_Test(&request, &done, MPI_STATUS_IGNORE);
    if (done != 0) return true;
    std::this_thread::sleep_for(std::chrono::milliseconds(1));
  }
  return false;
}

/// Ends a job in which only some processes have failed. Each tells those above it, so that only the lowest reports.
[[noreturn]] void abort_all(const Communicator& failures, const Error& error) {
  MPI_Request request = MPI_REQUEST_NULL;
  for (int rank = failures.rank() + 1; rank < failures.size(); ++rank) {
    MPI_Isend(nullptr, 0, MPI_BYTE, rank, 0, failures.handle(), &request);
    MPI_Request_free(&request);
  }
  MPI_Irecv(nullptr, 0, MPI_BYTE, MPI_ANY_SOURCE, 0, failures.handle(), &request);
  if (completes_within(request, coincidence_seconds)) std::this_thread::sleep_for(deference);
  const int code = report(error);
  MPI_Abort(MPI_COMM_WORLD, code == exit_file || code == exit_limit ? code : exit_internal);
  std::abort();
}

/// Reports once, and returns the exit code if all processes get here within the time.
int conclude(const Communicator& failures, const Error& error, double seconds) {
  MPI_Request request = MPI_REQUEST_NULL;
  MPI_Ibarrier(failures.handle(), &request);
  if (!completes_within(request, seconds)) abort_all(failures, error);
  return failures.is_coordinator() ? report(error) : exit_code(error.kind());
}

using CollectiveCommand = std::function<int(const Communicator&)>;

int run_collective(const CollectiveCommand& command) {
  const Communicator world(MPI_COMM_WORLD);
  const Communicator failures(MPI_COMM_WORLD);
  try {
    world.together([] {
      claim_blas_buffer();
      keep_memory_reserve();
    });
    return command(world);
  } catch (const Error& error) {
    return conclude(failures, error, agreement_seconds);
  } catch (...) {
    return conclude(failures, current_error(), coincidence_seconds);
  }
}

/// Whether a launcher started this process as another than the first.
bool is_later_process() {
  const char* rank = std::getenv("PMIX_RANK");
  return rank != nullptr && std::string_view(rank) != "0";
}

int run_with_mpi(const CollectiveCommand& command) {
  if (const std::optional<Error> failure = failure_of(require_room_to_start)) {
    if (!is_later_process()) return report(*failure);
    std::this_thread::sleep_for(deference);
    return exit_limit;
  }
  prepare_start_alone();
  MPI_Init(nullptr, nullptr);
  const int code = run_collective(command);
  // The launcher ends all processes as soon as one exits with an error, so all output comes first.
  std::fflush(nullptr);
  MPI_Barrier(MPI_COMM_WORLD);
  MPI_Finalize();
  return code;
}

int run(const std::string& name, const Arguments& arguments) {
  if (const std::optional<Goal> goal = goal_named(name)) {
    watch_stop_signals();
    return run_with_mpi([&](const Communicator& comm) { return job_command(comm, arguments, *goal); });
  }
  if (name == "verify") return run_with_mpi([&](const Communicator& comm) { return verify_command(comm, arguments); });
  if (name == "eval" || name == "export") claim_blas_buffer();
  if (name == "eval") return eval_command(arguments);
  if (name == "info") return info_command(arguments);
  if (name == "export") return export_command(arguments);
  if (is_later_process()) return exit_success;
  if (name == "--help" || name == "-h" || name == "help") {
    fmt::print("{}", usage);
  } else if (name == "--version") {
    fmt::print("htwave {}\n", HTWAVE_VERSION);
  } else if (name.empty()) {
    refuse("a command is missing; see htwave --help");
  } else {
    refuse("'{}' is not a command; see htwave --help", name);
  }
  return exit_success;
}

}  // namespace
}  // namespace htwave

int main(int argc, char** argv) {
  using namespace htwave;
  economise_address_space();
  const StandardArithmetic arithmetic;
  hdf5::never_lock_files();
  hdf5::skip_cleanup_at_exit();
  set_blas_threads(1);
  keep_freed_memory();
  std::signal(SIGXFSZ, SIG_IGN);  // a file size limit is a failed write like any other
  try {
    return argc > 1 ? run(argv[1], {argv + 2, argv + argc}) : run("", {});
  } catch (...) {
    return report(current_error());
  }
}
