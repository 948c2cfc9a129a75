#include <fmt/format.h>

#include <algorithm>
#include <cctype>
#include <cstdio>
#include <cstring>
#include <utility>

#include "command/commands.hpp"
#include "command/pacemaker.hpp"
#include "command/signals.hpp"
#include "io/node_stream.hpp"
#include "linalg/blas_threads.hpp"
#include "options/job_input.hpp"
#include "options/solve_options.hpp"
#include "options/solve_report.hpp"

namespace htwave {
namespace {

const double program_start = now();

/// The command line, quoted so that a shell reads the same words.
std::string command_line(const Arguments& arguments, bool is_eigen) {
  const auto is_plain = [](unsigned char c) { return std::isalnum(c) != 0 || std::strchr("-_=+.,:/", c) != nullptr; };
  std::string line = is_eigen ? "htwave eigen" : "htwave solve";
  for (const std::string& argument : arguments) {
    const bool quoted = argument.empty() || !std::all_of(argument.begin(), argument.end(), is_plain);
    std::string word;
    for (const char c : argument) word += c == '\'' ? std::string("'\\''") : std::string(1, c);
    line += quoted ? " '" + word + "'" : " " + word;
  }
  return line;
}

JobEnd run_solve(const Communicator& comm, SolveOptions& options, const std::string& command) {
  Report report(comm, options.quiet);
  const Pacemaker pacemaker(report);
  JobInput job = read_within(comm, run_limits(comm, options, program_start, stop_signalled), [&] {
    return job_input(options, {command, comm.size()});
  });
  on_coordinator(comm, [&] { check_paths(options); });
  comm.together([&] { set_blas_threads(options.threads); });
  job.start_time = program_start;
  report.set_input_warnings(input_warnings(options));
  return options.places.locate_errors([&] { return run_job(comm, std::move(job), report).end; });
}

int run_command(const Communicator& comm, const Arguments& arguments, Goal goal) {
  reset_counters();
  counters().seconds[static_cast<std::size_t>(Phase::setup)] = now() - program_start;
  SolveOptions options;
  {
    const PhaseTimer timer(Phase::setup);
    comm.together([&] { options = parse_all_but_matrix(arguments, goal); });
  }
  if (options.help) {
    if (comm.is_coordinator()) fmt::print("{}", solve_help(goal));
    return exit_success;
  }
  try {
    const JobEnd end = run_solve(comm, options, command_line(arguments, goal == Goal::eigen));
    return end == JobEnd::converged ? exit_success : (end == JobEnd::to_be_continued ? exit_interrupted : exit_limit);
  } catch (const Error& error) {
    // A stop in the set-up asks for another try only if a signal caused it, and if there is a checkpoint to go on from.
    if (error.kind() != Error::Kind::interrupted) throw;
    if (comm.max(stop_signalled() ? 1 : 0) > 0 && !options.checkpoint.empty()) throw;
    if (comm.is_coordinator()) std::fprintf(stderr, "htwave: %s\n", error.what());
    return exit_limit;
  }
}

}  // namespace

int solve_command(const Communicator& comm, const Arguments& arguments) {
  return run_command(comm, arguments, Goal::solve);
}

int eigen_command(const Communicator& comm, const Arguments& arguments) {
  return run_command(comm, arguments, Goal::eigen);
}

}  // namespace htwave
