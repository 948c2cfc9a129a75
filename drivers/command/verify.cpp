#include <optional>

#include "api/verification.hpp"
#include "command/arguments.hpp"
#include "command/commands.hpp"
#include "core/fail.hpp"
#include "io/node_stream.hpp"
#include "options/solve_report.hpp"

namespace htwave {
namespace {

constexpr std::string_view verify_usage = R"(Usage: htwave verify FILE.h5

Recomputes the error bounds of a result from its function and its stored problem, on any number of processes.
Exits with 1 if the new upper bound exceeds the stated one by more than 5%, or lies below the stated lower bound.
For a coupled problem this may take as long as the solve did. Intervals of eigenvalues are recomputed too, and may
reach beyond the stated ones by 5% of their widths.)";

}  // namespace

int verify_command(const Communicator& comm, const Arguments& arguments) {
  std::optional<FileCommand> command;
  on_coordinator(comm, [&] { command = parse_file_command(arguments, verify_usage); });
  if (comm.max(command ? 1 : 0) == 0) return exit_success;
  const std::string file = comm.broadcast(command ? command->file : "");
  try {
    const auto [stated, recomputed, fault, stated_eigenvalues, eigenvalues] = verify_result(comm, file);
    const Report report(comm, false);
    for (std::size_t k = 0; k < eigenvalues.size(); ++k) {
      report.line(fmt::format("stated     eigenvalue {} {}", k + 1, eigenvalue_text(stated_eigenvalues[k])));
      report.line(fmt::format("recomputed eigenvalue {} {}", k + 1, eigenvalue_text(eigenvalues[k])));
    }
    if (stated_eigenvalues.empty())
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
