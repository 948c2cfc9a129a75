#include <algorithm>
#include <cctype>
#include <cstring>
#include <utility>

#include "command/commands.hpp"
#include "command/signals.hpp"
#include "command/solve_options.hpp"
#include "command/solve_report.hpp"
#include "core/fail.hpp"
#include "io/atomic_file.hpp"
#include "io/file_lock.hpp"
#include "io/node_stream.hpp"
#include "io/stored_function.hpp"
#include "linalg/blas_threads.hpp"
#include "problem/validation.hpp"

namespace htwave {
namespace {

namespace fs = std::filesystem;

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

/// Refuses files that cannot be written, or whose temporary or previous version would land on another file.
void check_paths(const SolveOptions& options) {
  using Named = std::pair<const char*, fs::path>;
  std::vector<Named> written{{"--output", options.output}};
  if (!options.checkpoint.empty()) written.emplace_back("--checkpoint", options.checkpoint);
  for (const Named& text : {Named{"--summary", options.summary}, Named{"--history", options.history}}) {
    if (!text.second.empty() && !is_stream(text.second)) written.push_back(text);
  }
  std::vector<Named> named = written;
  if (!options.rhs_file.empty()) named.emplace_back("--rhs-file", options.rhs_file);
  for (const auto& [option, path] : written) {
    for (const auto& [other, other_path] : named) {
      const fs::path file = resolved(other_path);
      if (file == temporary_path(path) ||
          (path == options.checkpoint && (file == previous_path(path) || file == lock_path(path)))) {
        refuse("{}: {} is taken, since {} needs that name beside its own", other, other_path.string(), option);
      }
    }
  }
  for (const auto& [option, path] : written) require_writable(path, option);
}

/// Everything that the arguments stand for, checked as far as is possible without the solver.
struct Input {
  SolveOptions options;
  JobInput job{};
};

Input read_input(SolveOptions parsed, const Arguments& arguments, int processes) {
  Input input{std::move(parsed)};
  SolveOptions& options = input.options;
  if (options.help) return input;
  validate(options.settings);
  ProblemRecord record{std::move(options.specification)};
  if (!options.rhs_file.empty()) record.rhs_file = open_stored_function(options.rhs_file.string());
  input.job.problem = make_problem(record, options.definitions);
  input.job.run = {
      std::move(record), options.settings, {command_line(arguments, options.count > 0), processes}, options.count};
  if (options.quantities.empty()) return input;
  const ValidProblem valid = validate_except_spectrum(input.job.problem);
  for (const std::string& text : options.quantities) {
    const Scope scope{.dim = input.job.problem.dim,
                      .option = "--quantity",
                      .definitions = &options.definitions,
                      .parameters = input.job.problem.parameters};
    options.places.locate_errors(input.job.densities.size(), [&] {
      input.job.densities.push_back(parse_source(text, scope, valid.problem.sides));
      validate(input.job.densities.back(), valid, "--quantity");
    });
  }
  return input;
}

int run_command(const Communicator& comm, const Arguments& arguments, Goal goal) {
  reset_counters();
  counters().seconds[static_cast<std::size_t>(Phase::setup)] = now() - program_start;
  Input input;
  Places places;
  {
    const PhaseTimer timer(Phase::setup);
    comm.together([&] {
      SolveOptions options = parse_solve_options(arguments, goal);
      places = options.places;
      input = places.locate_errors([&] { return read_input(std::move(options), arguments, comm.size()); });
    });
  }
  if (input.options.help) {
    if (comm.is_coordinator()) fmt::print("{}", solve_help(goal));
    return exit_success;
  }
  on_coordinator(comm, [&] { places.locate_errors([&] { check_paths(input.options); }); });
  comm.together([&] { set_blas_threads(input.options.threads); });
  input.job.options = static_cast<const JobOptions&>(input.options);
  input.job.start_time = program_start;
  input.job.stop_requested = stop_signalled;
  const Report report(comm, input.options.quiet, input_warnings(input.options));
  const JobEnd end = places.locate_errors([&] { return run_job(comm, std::move(input.job), report); });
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
