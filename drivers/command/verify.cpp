#include <algorithm>
#include <optional>
#include <utility>

#include "command/arguments.hpp"
#include "command/commands.hpp"
#include "command/solve_report.hpp"
#include "core/fail.hpp"
#include "io/node_stream.hpp"
#include "io/stored_function.hpp"

namespace htwave {
namespace {

constexpr std::string_view usage = R"(Usage: htwave verify FILE.h5

Recomputes the error bounds of a result from its function and its stored problem, on any number of processes.
Exits with 1 if the new upper bound exceeds the stated one by more than 5%, if it lies below the stated lower bound,
or if the function is not a combination of the basis functions.)";

/// The residual may be split differently into a computed part and a bounded wavelet tail.
constexpr double slack = 1.05;
constexpr double finest_tolerance = 1e-12;

/// What a result file claims.
struct Statement {
  Problem problem;
  Settings settings;
  StoredFunction function;
  ErrorBounds bounds;
};

Statement read_statement(const std::string& file) {
  const hdf5::Group root = hdf5::Group::open(file);
  require_format(root);
  if (!root.has("problem")) fail_file("{}: no problem is stored, as in a result written through the library", file);
  const hdf5::Group certificate = root.group("certificate");
  const ProblemRecord record = read_problem(root);
  Definitions definitions = make_definitions(record.specification);
  Statement stated{make_problem(record, definitions),
                   read_settings(root),
                   open_stored_function(root.group("solution")),
                   {certificate.number("error_lower"), certificate.number("error_upper")}};
  stated.settings.max_memory = 0;  // the limit was meant for another number of processes
  return stated;
}

std::optional<ErrorBounds> recompute(const Communicator& comm, const Statement& stated, const std::string& file) {
  const Solver solver(comm, stated.problem, stated.settings);
  if (stated.function.children != solver.tree().children()) {
    fail_file("{}: the tree of /solution is not that of the stored problem and settings", file);
  }
  return solver.verify(stated.function);
}

/// Returns why the statement fails, if it does.
std::optional<std::string> check(const Communicator& comm, const std::string& file) {
  Statement stated;
  comm.together([&] { stated = read_statement(file); });
  std::optional<ErrorBounds> bounds = recompute(comm, stated, file);
  // A restart may have loosened the tolerance; then the data must be resolved as finely as the bound needs.
  const double needed = std::max(finest_tolerance, stated.bounds.upper);
  if (bounds && bounds->upper > slack * stated.bounds.upper && needed < stated.settings.tolerance) {
    stated.settings.tolerance = needed;
    bounds = recompute(comm, stated, file);
  }
  if (!bounds) return "its function is not a combination of the basis functions";
  const Report report(comm, false);
  report.line("stated relative energy error:     " + enclosure_text({stated.bounds.lower, stated.bounds.upper}, 4));
  report.line("recomputed relative energy error: " + enclosure_text({bounds->lower, bounds->upper}, 4));
  if (!(bounds->upper <= slack * stated.bounds.upper)) return "the recomputed upper bound exceeds the stated one";
  if (!(stated.bounds.lower <= bounds->upper)) return "the stated lower bound exceeds the recomputed upper one";
  return std::nullopt;
}

}  // namespace

int verify_command(const Communicator& comm, const Arguments& arguments) {
  std::optional<FileCommand> command;
  on_coordinator(comm, [&] { command = parse_file_command(arguments, usage); });
  if (comm.max(command ? 1 : 0) == 0) return exit_success;
  const std::string file = comm.broadcast(command ? command->file : "");
  try {
    const std::optional<std::string> fault = check(comm, file);
    Report(comm, false).line(file + (fault ? " does not meet its stated bound: " + *fault : " meets its stated bound"));
    return fault ? exit_bound_not_met : exit_success;
  } catch (const Error& error) {
    if (error.kind() != Error::Kind::input) throw;
    fail_file("{}: the stored problem is invalid: {}", file, error.what());
  }
}

}  // namespace htwave
