#include <algorithm>
#include <array>
#include <optional>

#include "api/evolution_verification.hpp"
#include "api/verification.hpp"
#include "command/arguments.hpp"
#include "command/commands.hpp"
#include "command/pacemaker.hpp"
#include "core/fail.hpp"
#include "core/watch.hpp"
#include "io/node_stream.hpp"
#include "options/solve_report.hpp"
#include "text/number_text.hpp"
#include "text/text.hpp"

namespace htwave {
namespace {

constexpr std::string_view verify_usage = R"(Usage: htwave verify FILE.h5 [options]

Checks a result against its function and its stored problem, on any number of processes, by two routes.

The route "certificate" recomputes the error bounds. It exits with 1 if the new upper bound exceeds the stated one by
more than 5%, or lies below the stated lower bound. For a coupled problem this may take as long as the solve did.
Intervals of eigenvalues are recomputed too, and may reach beyond the stated ones by 5% of their widths.

The route "formulas" uses none of the solver's fits and bounds. It integrates the residual at test functions, the
energy, the quantities and Rayleigh quotients by quadrature, and exits with 1 if they contradict what the file states.
It can refute a result but not prove it, and its allowances for the quadrature are estimates.

The slabs of an evolution are not stored, so its bounds can be refuted but not recomputed. "formulas" checks the stored
integrals and the order of the intervals. "certificate" evolves the problem again, more accurately. It exits with 1 if
the distance between the two shows an error above a stated bound, or if two intervals of a quantity are disjoint.)";

constexpr Option route_option{"route", "NAME", "both (default), certificate or formulas"};
/// In the order of Route.
constexpr std::array<std::string_view, 3> route_names{"both", "certificate", "formulas"};

int route_number(const FileCommand& command) {
  const auto given = command.options.find(route_option.name);
  if (given == command.options.end()) return 0;
  const auto* name = std::ranges::find(route_names, lower_case(given->second));
  if (name == route_names.end()) refuse("--route: {} is not both, certificate or formulas", quote(given->second));
  return static_cast<int>(name - route_names.begin());
}

void report_audit(const Report& report, const quadrature::Audit& audit) {
  const auto line = [&](const std::string& what, const quadrature::Audit::Measure& measure, int digits) {
    report.line(fmt::format("by the formulas: {} {} (estimated allowance {})", what, to_text(measure.value, digits),
                            to_text(measure.allowance, 1, Rounding::up)));
  };
  if (audit.least_error) line("relative energy error at least", *audit.least_error, 2);
  if (audit.least_bound) line("the residual needs a relative bound of at least", *audit.least_bound, 2);
  if (audit.energy) line(audit.least_bound ? "a(v, rho v) is" : "a(v, v) is", *audit.energy, 9);
  for (std::size_t k = 0; k < audit.quotients.size(); ++k)
    line(fmt::format("function {} has the Rayleigh quotient", k + 1), audit.quotients[k], 12);
  if (audit.product_quotient) line("a product function has the quotient", *audit.product_quotient, 6);
  for (const std::string& part : audit.unchecked) report.line("not checked by the formulas: " + part);
  for (const std::string& fault : audit.faults) report.line("refuted by the formulas: " + fault);
}

void report_verdict(const Report& report, const Verdict& verdict, const std::string& file, Route route) {
  const auto& [stated, recomputed, fault, stated_eigenvalues, eigenvalues, audit] = verdict;
  for (std::size_t k = 0; k < stated_eigenvalues.size(); ++k) {
    report.line(fmt::format("stated     eigenvalue {} {}", k + 1, eigenvalue_text(stated_eigenvalues[k])));
    if (k < eigenvalues.size())
      report.line(fmt::format("recomputed eigenvalue {} {}", k + 1, eigenvalue_text(eigenvalues[k])));
  }
  if (stated_eigenvalues.empty())
    report.line("stated relative energy error:     " + enclosure_text({stated.lower, stated.upper}, 4));
  if (recomputed)
    report.line("recomputed relative energy error: " + enclosure_text({recomputed->lower, recomputed->upper}, 4));
  if (audit) report_audit(report, *audit);
  const char* passed = route == Route::formulas ? " is not refuted by its formulas" : " meets its stated bound";
  report.line(file + (fault ? " does not meet its stated bound: " + *fault : passed));
}

/// Says whether anything is refuted. Collective.
bool report_evolution(const Communicator& comm, const Report& report, const std::string& file, Route route) {
  constexpr int digits = 4;
  report.line("the slabs of an evolution are not stored, so its bounds can be refuted but not recomputed");
  const auto [comparisons, faults, unchecked] = verify_evolution(comm, file, route);
  if (route != Route::certificate) report.line("checked: the stored integrals, and the order of the intervals");
  if (!comparisons.empty())
    report.line("compared with a second evolution: the functions, and the intervals of the quantities");
  for (const auto& [time, stated_bound, least_error, second_bound] : comparisons) {
    report.line(fmt::format("t = {}: stated bound {}, error at least {} (the second evolution is within {})", time,
                            to_text(stated_bound, digits, Rounding::up), to_text(least_error, digits, Rounding::down),
                            to_text(second_bound, digits, Rounding::up)));
  }
  for (const std::string& part : unchecked) report.line("not checked: " + part);
  for (const std::string& fault : faults) report.line("refuted: " + fault);
  report.line(file + (faults.empty() ? " is not refuted" : " does not meet its stated bound: " + faults.front()));
  return comm.max(faults.empty() ? 0 : 1) > 0;
}

}  // namespace

int verify_command(const Communicator& comm, const Arguments& arguments) {
  std::optional<FileCommand> command;
  int number = -1;
  on_coordinator(comm, [&] {
    command = parse_file_command(arguments, verify_usage, {route_option});
    if (command) number = route_number(*command);
  });
  number = static_cast<int>(comm.max(number));
  if (number < 0) return exit_success;
  const auto route = static_cast<Route>(number);
  const std::string file = comm.broadcast(command ? command->file : "");
  try {
    const Activity activity("verifying");
    const Report report(comm, false);
    const Pacemaker pacemaker(report);
    if (is_evolution_result(comm, file))
      return report_evolution(comm, report, file, route) ? exit_bound_not_met : exit_success;
    const Verdict verdict = verify_result(comm, file, route);
    report_verdict(report, verdict, file, route);
    return verdict.fault ? exit_bound_not_met : exit_success;
  } catch (const Error& error) {
    if (error.kind() != Error::Kind::input) throw;
    fail_file("{}: the stored problem is invalid: {}", file, error.what());
  }
}

}  // namespace htwave
