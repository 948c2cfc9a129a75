#include <fmt/format.h>

#include <algorithm>
#include <cctype>
#include <cstdio>
#include <cstring>
#include <utility>

#include "command/commands.hpp"
#include "command/job_arguments.hpp"
#include "command/pacemaker.hpp"
#include "command/signals.hpp"
#include "options/read_and_run.hpp"

namespace htwave {
namespace {

const double program_start = now();

/// The command line, quoted so that a shell reads the same words.
std::string command_line(const Arguments& arguments, Goal goal) {
  const auto is_plain = [](unsigned char c) { return std::isalnum(c) != 0 || std::strchr("-_=+.,:/", c) != nullptr; };
  std::string line = "htwave " + name_of(goal);
  for (const std::string& argument : arguments) {
    const bool quoted = argument.empty() || !std::all_of(argument.begin(), argument.end(), is_plain);
    std::string word;
    for (const char c : argument) word += c == '\'' ? std::string("'\\''") : std::string(1, c);
    line += quoted ? " '" + word + "'" : " " + word;
  }
  return line;
}

JobEnd run_reported(const Communicator& comm, JobReader reader, const std::string& command) {
  Report report(comm, reader.quiet);
  const Pacemaker pacemaker(report);
  const JobContext context{command, program_start, job_limits(comm, reader.job, program_start, stop_signalled)};
  return read_and_run(comm, std::move(reader), context, report).end;
}

}  // namespace

int job_command(const Communicator& comm, const Arguments& arguments, Goal goal) {
  if (std::ranges::count(arguments, "--help") + std::ranges::count(arguments, "-h") > 0) {
    if (comm.is_coordinator()) fmt::print("{}", job_help(goal));
    return exit_success;
  }
  reset_counters();
  counters().seconds[static_cast<std::size_t>(Phase::setup)] = now() - program_start;
  JobReader reader;
  {
    const PhaseTimer timer(Phase::setup);
    comm.together([&] { reader = JobReader(read_job_arguments(arguments, goal)); });
  }
  const bool has_checkpoint = !reader.job.checkpoint.empty();
  try {
    const JobEnd end = run_reported(comm, std::move(reader), command_line(arguments, goal));
    return end == JobEnd::converged ? exit_success : (end == JobEnd::to_be_continued ? exit_interrupted : exit_limit);
  } catch (const Error& error) {
    // A stop in the set-up asks for another try only if a signal caused it, and if there is a checkpoint to go on from.
    if (error.kind() != Error::Kind::interrupted) throw;
    if (comm.max(stop_signalled() ? 1 : 0) > 0 && has_checkpoint) throw;
    if (comm.is_coordinator()) std::fprintf(stderr, "htwave: %s\n", error.what());
    return exit_limit;
  }
}

}  // namespace htwave
