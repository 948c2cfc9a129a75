#include <fmt/format.h>

#include <algorithm>
#include <cctype>

#include "command/arguments.hpp"
#include "io/findings.hpp"
#include "io/problem_record.hpp"
#include "io/result_check.hpp"
#include "io/run_record.hpp"
#include "io/stored_function.hpp"
#include "io/stored_times.hpp"
#include "options/level_tables.hpp"
#include "options/quantity_text.hpp"
#include "options/solve_report.hpp"
#include "options/time_tables.hpp"
#include "specification/specification.hpp"
#include "text/number_text.hpp"

namespace htwave {
namespace {

/// Control characters in a file's text must not reach the terminal.
std::string printable_line(std::string text) {
  std::ranges::replace_if(
      text, [](unsigned char c) { return std::iscntrl(c) != 0; }, ' ');
  return text + '\n';
}

std::string line(std::string_view label, std::string_view value) {
  return printable_line(fmt::format("  {:<16} {}", label, value));
}

std::string interval_text(const hdf5::Group& group, const std::string& prefix) {
  return to_text(Interval{read_wide(group, prefix + "lower"), read_wide(group, prefix + "upper")}, 15);
}

std::string describe_problem(const hdf5::Group& problem) {
  std::string text = "problem\n";
  for (const std::string& option : text_option_names()) {
    if (option != "rhs-file-scale" && problem.has_attribute(option)) text += line(option, problem.text(option));
  }
  for (const auto& [key, table] : read_tables(problem)) text += line("table " + key, table_summary(table));
  if (problem.has("rhs_file")) text += line("rhs-file", "stored here, scaled by " + problem.text("rhs-file-scale"));
  if (problem.has("initial_file")) text += line("initial-file", "stored here");
  return text;
}

/// Reads every node, and so finds damage anywhere in the function.
std::string describe_function(const StoredFunction& function) {
  const std::int64_t dim = dimension_of(function);
  std::int64_t max_rank = 1;
  std::int64_t max_cells = 1;
  std::size_t numbers = 0;
  for (int k = 0; k < std::ssize(function.children); ++k) {
    const StoredNode node = function.read(k);
    max_rank = std::max(max_rank, node.shape[2]);
    max_cells = std::max<std::int64_t>(max_cells, std::ssize(node.breaks) - 1);
    numbers += node.values.size() + node.breaks.size();
  }
  return "function\n" + line("dimension", std::to_string(dim)) + line("largest rank", std::to_string(max_rank)) +
         line("cells", fmt::format("at most {} in a coordinate", max_cells)) +
         line("stored numbers", std::to_string(numbers));
}

std::string describe_norm_weight(const hdf5::Group& certificate) {
  return certificate.has_attribute("norm_weight") ? line("norm weight", certificate.text("norm_weight")) : "";
}

std::string describe_certificate(const hdf5::Group& certificate) {
  const bool has_first_order = certificate.has_attribute("proven");
  const Interval error{certificate.number("error_lower"), certificate.number("error_upper")};
  const double shift = certificate.has_attribute("norm_shift") ? certificate.number("norm_shift") : 0;
  return "certificate\n" + line("status", certificate.text("status")) +
         line("error",
              to_text(error, 3) + ", relative, in the energy norm" + (has_first_order ? " of the symmetric part" : "") +
                  (shift > 0 ? fmt::format("{} plus {}", has_first_order ? "" : " of the operator", shift) : "")) +
         describe_norm_weight(certificate) +
         (has_first_order ? line("coercive", proof_text(certificate.integer("proven") != 0)) : "") +
         line("data error", certificate.has_attribute("data_error") ? certificate.text("data_error") : "estimated") +
         line(has_first_order ? "a(u, weight u)" : "energy f(u)", interval_text(certificate, "energy_")) +
         line("integral of v", to_text(read_wide(certificate, "integral"), 15));
}

std::string describe_eigenvalues(const hdf5::Group& certificate, const std::vector<Eigenvalue>& eigenvalues) {
  std::string text =
      "certificate\n" + line("status", certificate.text("status")) + line("data error", certificate.text("data_error"));
  for (std::size_t k = 0; k < eigenvalues.size(); ++k)
    text += line(fmt::format("eigenvalue {}", k + 1), eigenvalue_text(eigenvalues[k]));
  return text;
}

std::string describe_tables(const std::string& title, const std::vector<std::string>& rows) {
  std::string text;
  for (const std::string& row : rows) text += row.empty() ? "" : printable_line("  " + row);
  return text.empty() ? "" : title + '\n' + text;
}

/// Reads the functions of the earlier times too, to find damage in them.
std::string describe_evolution(const hdf5::Group& root, const std::vector<TimeRecord>& times) {
  for (std::size_t index = 0; index + 1 < times.size(); ++index)
    static_cast<void>(describe_function(open_time_function(root, index)));
  const hdf5::Group certificate = root.group("certificate");
  const double time = times.back().time;
  const double until = read_until(root);
  return "certificate\n" + line("status", certificate.text("status")) +
         line("time", fmt::format("{}{}", time, time < until ? fmt::format(", short of the end at {}", until) : "")) +
         line("error", fmt::format("at most {}, relative, in L2 at each stored time",
                                   to_text(certificate.number("error_upper"), 3, Rounding::up))) +
         describe_norm_weight(certificate) +
         line("rate of growth", fmt::format("at most {}, {}", growth_text(certificate.number("growth_rate")),
                                            proof_text(certificate.integer("proven") != 0))) +
         line("data error", certificate.text("data_error")) + describe_tables("times", time_tables(times));
}

std::string describe_quantities(const std::vector<Quantity>& quantities) {
  std::string text = quantities.empty() ? "" : "quantities\n";
  for (const Quantity& quantity : quantities) {
    text += line(quantity.expression, to_text(quantity.interval, 15));
    if (quantity.deviation) text += line("  its deviation", to_text(*quantity.deviation, 15));
    for (const std::string& row : index_table(quantity)) text += row.empty() ? "" : printable_line("  " + row);
  }
  return text;
}

std::string describe_points(const std::vector<PointRecord>& points) {
  std::string text = points.empty() ? "" : "points\n";
  for (std::size_t k = 0; k < points.size(); ++k)
    text += line(std::to_string(k + 1), fmt::format("{}, estimated error {}", to_text(points[k].found.value, 15),
                                                    to_text(points[k].found.error, 2, Rounding::up)));
  return text;
}

std::string describe_run(const hdf5::Group& root) {
  const Settings settings = read_settings(root);
  const std::vector<Progress> history = read_history(root);
  const hdf5::Group certificate = root.group("certificate");
  const hdf5::Group provenance = root.group("provenance");
  std::string method = name_of(settings.method);
  if (settings.method == Method::richardson) method += fmt::format(", {} preset", name_of(settings.preset));
  std::string text = "run\n" + line("method", fmt::format("{}, {} tree", method, name_of(settings.tree)));
  text += line("tolerance", fmt::format("{:g}", settings.tolerance));
  text +=
      line("iterations", fmt::format("{} in {:.2f} s", history.size(), history.empty() ? 0 : history.back().seconds));
  text += line("wavelets", fmt::format("{}, up to level {}", certificate.integer("coefficients"),
                                       certificate.integer("max_level")));
  text += line("processes", std::to_string(provenance.integer("processes")));
  text += line("written", fmt::format("{} by htwave {}", provenance.text("created"), provenance.text("version")));
  if (const std::string command = provenance.text("command"); !command.empty()) text += line("command", command);
  return text;
}

}  // namespace

int info_command(const Arguments& arguments) {
  const auto command = parse_file_command(arguments,
                                          "Usage: htwave info FILE.h5\n\n"
                                          "Describes a result: the function, its problem, the stated bounds and the "
                                          "run. `htwave verify` checks the bounds.");
  if (!command) return exit_success;
  std::string text = describe_function(open_stored_function(command->file));
  const hdf5::Group root = hdf5::Group::open(command->file);
  if (root.has("problem")) text += describe_problem(root.group("problem"));
  if (root.has("certificate") || root.has("settings")) {
    require_meaningful_statements(root);
    const std::vector<Eigenvalue> eigenvalues = read_eigenvalues(root);
    const std::vector<TimeRecord> times = read_times(root);
    if (!times.empty()) {
      text += describe_evolution(root, times);
    } else {
      text += eigenvalues.empty() ? describe_certificate(root.group("certificate"))
                                  : describe_eigenvalues(root.group("certificate"), eigenvalues);
    }
    text += describe_tables("levels", level_tables(eigenvalues, read_state_findings(root, eigenvalues.size())));
    if (times.size() < 2) text += describe_quantities(read_quantities(root));
    text += describe_points(read_point_records(root));
    text += describe_run(root);
  } else {
    text += "no certificate\n";
  }
  print_output(text);
  return exit_success;
}

}  // namespace htwave
