#include <algorithm>
#include <cctype>
#include <cstring>
#include <utility>

#include "command/commands.hpp"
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

int run_command(const Communicator& comm, const Arguments& arguments, Goal goal) {
  reset_counters();
  counters().seconds[static_cast<std::size_t>(Phase::setup)] = now() - program_start;
  SolveOptions options;
  JobInput job;
  {
    const PhaseTimer timer(Phase::setup);
    comm.together([&] {
      options = parse_solve_options(arguments, goal);
      if (!options.help) job = job_input(options, {command_line(arguments, goal == Goal::eigen), comm.size()});
    });
  }
  if (options.help) {
    if (comm.is_coordinator()) fmt::print("{}", solve_help(goal));
    return exit_success;
  }
  on_coordinator(comm, [&] { check_paths(options); });
  comm.together([&] { set_blas_threads(options.threads); });
  job.start_time = program_start;
  job.stop_requested = stop_signalled;
  const Report report(comm, options.quiet, input_warnings(options));
  const JobEnd end = options.places.locate_errors([&] { return run_job(comm, std::move(job), report).end; });
  return end == JobEnd::converged ? exit_success : (end == JobEnd::to_be_continued ? exit_interrupted : exit_limit);
}

}  // namespace

int solve_command(const Communicator& comm, const Arguments& arguments) {
  return run_command(comm, arguments, Goal::solve);
}

int eigen_command(const Communicator& comm, const Arguments& arguments) {
  return run_command(comm, arguments, Goal::eigen);
}

}  // namespace htwave
