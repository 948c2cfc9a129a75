#include "solve_options.hpp"

#include <algorithm>
#include <sstream>
#include <utility>

#include "algebra/definitions.hpp"
#include "option_sources.hpp"
#include "option_table.hpp"
#include "specification/diffusion.hpp"

namespace htwave {
namespace {

namespace fs = std::filesystem;

void refuse_idle_options(const SolveOptions& options, const OptionValues& values) {
  const auto require = [&](const std::string& name, bool effective, const char* cause) {
    const auto given = values.find(name);
    if (!effective && given != values.end()) refuse("{}--{} {}", given->second[0].place, name, cause);
  };
  const bool saving = !options.checkpoint.empty();
  require("preset", options.settings.method == Method::richardson, "has no effect with --method galerkin");
  require("rhs-file-scale", options.given.contains("rhs-file"), "has no effect without --rhs-file");
  require("checkpoint-every", saving, "has no effect without --checkpoint");
  require("restart", saving || options.restart != Restart::automatic, "auto needs --checkpoint");
}

bool same_file(const fs::path& a, const fs::path& b) {
  std::error_code ignored;
  if (a.empty() || b.empty() || fs::is_character_file(a, ignored)) return false;
  const auto resolved = [&](const fs::path& path) {
    return fs::weakly_canonical(fs::absolute(path, ignored), ignored);
  };
  return !resolved(a).empty() && resolved(a) == resolved(b);
}

/// A result may replace --rhs-file, to step in time, and a checkpoint may replace the one that it continues.
void refuse_shared_files(const SolveOptions& options, const fs::path& problem_file, const fs::path& matrix_file) {
  constexpr std::size_t written = 4;
  const std::vector<std::pair<std::string_view, fs::path>> files{
      {"--output", options.output},         {"--summary", options.summary},      {"--history", options.history},
      {"--checkpoint", options.checkpoint}, {"--restart", options.restart_file}, {"--rhs-file", options.rhs_file},
      {"--diffusion", matrix_file},         {"the problem file", problem_file}};
  for (std::size_t k = 0; k < written; ++k) {
    const auto& [writer, target] = files[k];
    for (const auto& [user, path] : std::span(files).subspan(k + 1)) {
      if ((writer == "--output" && user == "--rhs-file") || (writer == "--checkpoint" && user == "--restart")) continue;
      if (same_file(target, path)) refuse("{} and {} name the same file {}", writer, user, quote(target.string()));
    }
  }
}

}  // namespace

SolveOptions parse_solve_options(const std::vector<std::string>& arguments, Goal goal,
                                 const std::set<std::string>& supplied) {
  SolveOptions options = parse_all_but_matrix(arguments, goal, supplied);
  if (options.read_matrix) std::exchange(options.read_matrix, {})(options);
  return options;
}

SolveOptions parse_all_but_matrix(const std::vector<std::string>& arguments, Goal goal,
                                  const std::set<std::string>& supplied) {
  const auto asks_for_help = [](const std::string& argument) { return argument == "--help" || argument == "-h"; };
  SolveOptions options;
  options.help = std::any_of(arguments.begin(), arguments.end(), asks_for_help);
  if (options.help) return options;
  fs::path problem_file;
  OptionValues values = read_command_line(arguments, goal, problem_file);
  OptionValues from_file = problem_file.empty() ? OptionValues{} : read_problem_file(problem_file);
  for (const std::string& name : supplied) from_file.erase(name);
  const std::string definitions = merged_definitions(values, from_file, options.places);
  if (!definitions.empty()) values["define"] = {{"--define", definitions}};
  // The method on the command line also overrides the file's preset for another method.
  if (values.contains("method") && lower_case(values["method"][0].text) == "galerkin") from_file.erase("preset");
  values.merge(from_file);
  for (const auto& [name, given] : values) {
    if (!applies(name, goal)) refuse("{}--{} has no effect with 'htwave {}'", given[0].place, name, command_name(goal));
  }
  if (!values.contains("dim")) refuse("--dim is required; see 'htwave {} --help'", command_name(goal));
  if (goal == Goal::eigen) {
    options.count = 1;
    options.specification.rhs = "0";
    options.settings.tolerance = eigen_tolerance;
  }
  for (const OptionGroup& group : option_groups()) {
    for (const SolveOption& option : group.options) {
      if (!values.contains(option.name)) continue;
      for (std::size_t index = 0; const OptionValue& value : values[option.name]) {
        options.places.add(value.option, value.place);
        options.places.locate_errors(index++, [&] { option.set(options, value); });
      }
    }
  }
  options.defaults = {!values.contains("method") && !values.contains("preset"), !values.contains("tree")};
  if (options.defaults.method && !options.first_guess.empty()) options.settings.method = Method::galerkin;
  options.given = supplied;
  for (const auto& entry : values) options.given.insert(entry.first);
  refuse_idle_options(options, values);
  const std::optional<fs::path> matrix = diffusion_file(options.specification.diffusion);
  refuse_shared_files(options, problem_file, matrix ? values["diffusion"][0].folder / *matrix : fs::path{});
  return options;
}

std::vector<std::string> input_warnings(const SolveOptions& options) {
  std::vector<std::string> warnings = definition_warnings(options.definitions);
  for (std::string& warning : warnings) warning = options.places.located(warning);
  return warnings;
}

std::string solve_help(Goal goal) {
  std::ostringstream text;
  text << "Usage: htwave " << command_name(goal) << " [PROBLEM.ini] [options]\n\n"
       << (goal == Goal::solve ? "Solves A u = f on a box, with a bound on the relative energy error, for\n"
                               : "Encloses the lowest eigenvalues, counted with multiplicity, on a box, of\n")
       << "  A u = -sum_ij d_i(k a_ij w_i w_j d_j u) + (c + sum_i V_i + U) u.\n"
          "A problem file has these options as lines 'name = value'; the command line wins, and paths in the\n"
          "file are relative to it.\n"
       << option_description(goal);
  return text.str();
}

}  // namespace htwave
