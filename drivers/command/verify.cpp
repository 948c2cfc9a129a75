#include <optional>

#include "api/verification.hpp"
#include "command/arguments.hpp"
#include "command/commands.hpp"
#include "command/solve_report.hpp"
#include "core/fail.hpp"
#include "io/node_stream.hpp"

namespace htwave {
namespace {

constexpr std::string_view usage = R"(Usage: htwave verify FILE.h5

Recomputes the error bounds of a result from its function and its stored problem, on any number of processes.
Exits with 1 if the new upper bound exceeds the stated one by more than 5%, or lies below the stated lower bound.
For a coupled problem this may take as long as the solve did.)";

}  // namespace

int verify_command(const Communicator& comm, const Arguments& arguments) {
  std::optional<FileCommand> command;
  on_coordinator(comm, [&] { command = parse_file_command(arguments, usage); });
  if (comm.max(command ? 1 : 0) == 0) return exit_success;
  const std::string file = comm.broadcast(command ? command->file : "");
  try {
    const auto [stated, recomputed, fault] = verify_result(comm, file);
    const Report report(comm, false);
    report.line("stated relative energy error:     " + enclosure_text({stated.lower, stated.upper}, 4));
    if (recomputed)
      report.line("recomputed relative energy error: " + enclosure_text({recomputed->lower, recomputed->upper}, 4));
    report.line(file + (fault ? " does not meet its stated bound: " + *fault : " meets its stated bound"));
    return fault ? exit_bound_not_met : exit_success;
  } catch (const Error& error) {
    if (error.kind() != Error::Kind::input) throw;
    fail_file("{}: the stored problem is invalid: {}", file, error.what());
  }
}

}  // namespace htwave
