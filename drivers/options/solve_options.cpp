#include "solve_options.hpp"

#include <algorithm>
#include <boost/program_options/options_description.hpp>
#include <boost/program_options/parsers.hpp>
#include <boost/program_options/value_semantic.hpp>
#include <cmath>
#include <limits>
#include <map>
#include <set>
#include <sstream>

#include "algebra/definitions.hpp"
#include "algebra/formula.hpp"
#include "core/fail.hpp"
#include "problem/validation.hpp"
#include "specification/diffusion.hpp"
#include "specification/duration.hpp"
#include "text/problem_file.hpp"
#include "text/text.hpp"

namespace htwave {
namespace {

namespace fs = std::filesystem;
namespace po = boost::program_options;

constexpr int max_int = std::numeric_limits<int>::max();
constexpr int max_threads = 1024;
constexpr double eigen_tolerance = 1e-6;
/// The options that an eigenvalue problem does not have.
constexpr std::array<std::string_view, 11> solve_only{"point",          "first-guess", "rhs",       "rhs-file",
                                                      "rhs-file-scale", "parameters",  "dirichlet", "neumann",
                                                      "method",         "preset",      "quantity"};

const char* command_name(Goal goal) { return goal == Goal::solve ? "solve" : "eigen"; }

bool applies(std::string_view option, Goal goal) {
  return goal == Goal::solve ? option != "count" : std::ranges::count(solve_only, option) == 0;
}

/// An option's value, and where it was given.
struct Value {
  std::string option;  ///< with its dashes
  std::string text;
  std::string place{};  ///< the problem file and line; empty on the command line
  fs::path folder{};    ///< where a relative path starts

  [[noreturn]] void reject(std::string_view wanted) const { refuse("{}: {} is not {}", option, quote(text), wanted); }
  [[nodiscard]] fs::path path() const { return folder / text; }
  [[nodiscard]] int integer(int lowest, int highest = max_int) const {
    return parse_integer(text, lowest, highest, option);
  }
  /// The text, in which a problem file may have a decimal comma.
  [[nodiscard]] std::string decimal() const {
    std::string result = text;
    if (!place.empty() && to_number(text, ',') && !may_group_thousands(text)) {
      std::replace(result.begin(), result.end(), ',', '.');
    }
    return result;
  }
  /// A number or a constant formula.
  [[nodiscard]] double real(SolveOptions& options) const {
    return parse_number_or_formula(
        decimal(), {.dim = options.specification.dim, .option = option, .definitions = &options.definitions});
  }
  /// Whether it is the second of two words rather than the first.
  [[nodiscard]] bool is_second(std::string_view first, std::string_view second) const {
    const std::string word = lower_case(text);
    if (word != first && word != second) reject(fmt::format("{} or {}", first, second));
    return word == second;
  }
};

double to_tolerance(SolveOptions& options, const Value& value) {
  const double tolerance = value.real(options);
  if (tolerance <= 0 || tolerance >= 1) value.reject("a relative error above 0 and below 1");
  return tolerance;
}

bool to_flag(const Value& value) {
  const std::string word = lower_case(value.text);
  if (word == "yes" || word == "on" || word == "1") return true;
  return word != "no" && word != "off" && word != "0" && value.is_second("false", "true");
}

std::int64_t to_bytes(const Value& value) {
  std::string text = lower_case(value.text);
  if (text.ends_with('b')) text.resize(text.size() - (text.ends_with("ib") ? 2 : 1));
  const std::size_t unit = text.empty() ? std::string::npos : std::string_view("kmgt").find(text.back());
  if (unit != std::string::npos) text.pop_back();
  const int shift = unit == std::string::npos ? 0 : 10 * (static_cast<int>(unit) + 1);
  const double bytes = std::ldexp(to_number(trimmed(text)).value_or(0), shift);
  if (bytes < 1 || bytes > 0x1p62) value.reject("a size such as 500M or 2G");
  return static_cast<std::int64_t>(bytes);
}

double to_seconds(SolveOptions& options, const Value& value) {
  return parse_duration(
      value.decimal(), {.dim = options.specification.dim, .option = value.option, .definitions = &options.definitions});
}

void set_walltime(SolveOptions& options, const Value& value) {
  // This is what squeue prints for a job without a limit.
  if (lower_case(value.text) != "unlimited") options.max_walltime = to_seconds(options, value);
}

void set_definitions(SolveOptions& options, const Value& value) {
  options.specification.define = value.text;
  options.definitions = make_definitions(options.specification);
}

void set_restart(SolveOptions& options, const Value& value) {
  const std::string word = lower_case(value.text);
  options.restart = word == "never" ? Restart::never : word == "auto" ? Restart::automatic : Restart::from_file;
  if (options.restart == Restart::from_file) options.restart_file = value.path();
}

void add_point(SolveOptions& options, const Value& value) {
  const int dim = options.specification.dim;
  Vector point;
  for (const std::string_view piece : split(value.text, ','))
    point.push_back(
        parse_number_or_formula(piece, {.dim = dim, .option = value.option, .definitions = &options.definitions}));
  options.points.push_back(point.size() == 1 ? Vector(dim, point[0]) : point);
}

void set_max_memory(SolveOptions& options, const Value& value) { options.settings.max_memory = to_bytes(value); }

void set_diffusion(SolveOptions& options, const Value& value) {
  options.specification.diffusion = value.text;
  options.read_matrix = [value](SolveOptions& all) {
    all.specification.diffusion_entries = all.places.locate_errors(0, [&] {
      return parse_diffusion(value.text, {.dim = all.specification.dim, .definitions = &all.definitions}, value.folder,
                             all.settings.max_memory);
    });
  };
}

struct SolveOption {
  const char* name;
  const char* argument;  ///< null for a flag
  std::string help;
  void (*set)(SolveOptions&, const Value&);
};

struct Group {
  const char* title;
  std::vector<SolveOption> options;
};

using Out = SolveOptions&;
using In = const Value&;

/// Options are applied in this order, so the dimension and the constants are known to all others.
const std::vector<Group>& groups() {
  // clang-format off
  static const std::vector<Group> all{
    {"Problem", {
      {"dim", "D", fmt::format("dimension, from 1 to {}; required", max_dimension),
       [](Out o, In v) { o.specification.dim = v.integer(1, max_dimension); }},
      {"define", "NAME=EXPR", "a constant for all formulas; repeatable",
       set_definitions},
      {"diffusion", "MATRIX", "a: identity (default), a number, diag:EXPR(i,d), tridiag:DIAGONAL,SIDE or file:PATH",
       set_diffusion},
      {"rhs", "EXPR", "f: a sum of products of functions of x1, x2, ..., prod(E), sum(E), sum(E,F) and "
       "(c+sum(E))^-p, where E and F are in x, i and d (default 1)",
       [](Out o, In v) { o.specification.rhs = v.decimal(); }},
      {"rhs-file", "FILE.h5", "add the solution in this file to f",
       [](Out o, In v) { o.rhs_file = v.path(); }},
      {"rhs-file-scale", "C", "multiply that solution by C (default 1)",
       [](Out o, In v) { o.specification.rhs_file_scale = v.decimal(); }},
      {"reaction", "C", "c (default 0)",
       [](Out o, In v) { o.specification.reaction = v.decimal(); }},
      {"potential", "EXPR", "V_i, in x, i and d; or like --interaction (default 0)",
       [](Out o, In v) { o.specification.potential = v.decimal(); }},
      {"interaction", "EXPR", "U, a function of the whole point, such as chain((xi-xj)^2) (default 0)",
       [](Out o, In v) { o.specification.interaction = v.decimal(); }},
      {"conductivity", "EXPR", "k > 0, a function of the whole point (default 1)",
       [](Out o, In v) { o.specification.conductivity = v.decimal(); }},
      {"parameters", "N", "adds p1 to pN, independent and uniform on [-1, 1] (default 0)",
       [](Out o, In v) { o.specification.parameters = v.integer(0) == 0 ? "" : std::to_string(v.integer(0)); }},
      {"weight", "EXPR", "w_i > 0, in x, i and d (default 1)",
       [](Out o, In v) { o.specification.weight = v.decimal(); }},
      {"box", "LO:HI", "one interval, or d with commas (default 0:1)",
       [](Out o, In v) { o.specification.box = v.text; }},
      {"boundary", "FACES", "D, N or R for the lower and the upper face, as in DD (default), or PP; or a name such "
       "as Neumann; one, or d with commas",
       [](Out o, In v) { o.specification.boundary = v.text; }},
      {"dirichlet", "EXPR", "a function on the box, which u equals on the D faces (default 0)",
       [](Out o, In v) { o.specification.dirichlet = v.decimal(); }},
      {"robin", "EXPR", "h >= 0 on each R face, in i, d and side",
       [](Out o, In v) { o.specification.robin = v.decimal(); }},
      {"neumann", "EXPR", "the outward flux on N faces, and flux + h u on R faces, in x1 to xd, i and side (default 0)",
       [](Out o, In v) { o.specification.neumann = v.decimal(); }}}},
    {"Method", {
      {"tol", "EPS", fmt::format("relative energy error to certify (default {}), or relative width of an "
       "eigenvalue's interval (default {})", Settings{}.tolerance, eigen_tolerance),
       [](Out o, In v) { o.settings.tolerance = to_tolerance(o, v); }},
      {"count", "K", fmt::format("the number of eigenvalues, from 1 (default) to {}", max_eigenvalues),
       [](Out o, In v) { o.count = v.integer(1, max_eigenvalues); }},
      {"method", "NAME", "richardson (default, unless it would crawl) or galerkin",
       [](Out o, In v) {
         o.settings.method = v.is_second("richardson", "galerkin") ? Method::galerkin : Method::richardson; }},
      {"preset", "NAME", "Richardson's parameters: practical (default) or paper",
       [](Out o, In v) { o.settings.preset = v.is_second("practical", "paper") ? Preset::paper : Preset::practical; }},
      {"tree", "SHAPE", "balanced or linear (default: linear for eigen if a term joins coordinates, and for solve with a chain of "
       "interactions or with 1 to 64 parameters; else balanced)",
       [](Out o, In v) {
         o.settings.tree = v.is_second("balanced", "linear") ? TreeShape::linear : TreeShape::balanced; }},
      {"first-guess", "FILE.h5", "start galerkin from the solution in this file",
       [](Out o, In v) { o.first_guess = v.path(); }},
      {"scalapack-min-rank", "R",
       fmt::format("rank from which a process group factorises a node (default {})", Settings{}.scalapack_min_rank),
       [](Out o, In v) { o.settings.scalapack_min_rank = v.integer(1); }},
      {"threads", "N", "BLAS threads in each process (default 1)",
       [](Out o, In v) { o.threads = v.integer(1, max_threads); }}}},
    {"Limits", {
      {"max-rank", "R", "of the iterates and the result",
       [](Out o, In v) { o.settings.max_rank = v.integer(1); }},
      {"max-iterations", "N", "counted across restarts",
       [](Out o, In v) { o.settings.max_iterations = v.integer(0); }},
      {"max-memory", "SIZE", "for each process, such as 2G (default: its share of the node)",
       set_max_memory},
      {"max-walltime", "TIME", "seconds, MM:SS, HH:MM:SS or D-HH[:MM[:SS]]; save and stop before then",
       set_walltime}}},
    {"Output", {
      {"output", "FILE.h5", "the result (default htwave.h5)",
       [](Out o, In v) { o.output = v.path(); }},
      {"summary", "FILE.json", "bounds, ranks and costs",
       [](Out o, In v) { o.summary = v.path(); }},
      {"history", "FILE.csv", "a row for each iteration",
       [](Out o, In v) { o.history = v.path(); }},
      {"quantity", "EXPR", "enclose the integral of EXPR times u; written like --rhs; repeatable",
       [](Out o, In v) { o.quantities.push_back(v.decimal()); }},
      {"point", "X1,...,Xd", "u at this point, with an estimate of its error; one number stands for all; repeatable",
       add_point},
      {"quiet", nullptr, "print only warnings and errors",
       [](Out o, In v) { o.quiet = to_flag(v); }}}},
    {"Checkpoints", {
      {"checkpoint", "FILE.h5", "save the solver's state here",
       [](Out o, In v) { o.checkpoint = v.path(); }},
      {"checkpoint-every", "SECONDS", "0 saves after every iteration (default 600)",
       [](Out o, In v) { o.checkpoint_every = to_seconds(o, v); }},
      {"restart", "FROM", "never (default), auto (from --checkpoint, if it exists) or a file",
       set_restart}}}};
  // clang-format on
  return all;
}

/// Of all options, unless a goal is given.
po::options_description description(std::optional<Goal> goal = {}) {
  constexpr unsigned width = 100;
  po::options_description all(width);
  for (const Group& group : groups()) {
    po::options_description part(group.title, width);
    for (const SolveOption& option : group.options) {
      if (goal && !applies(option.name, *goal)) continue;
      if (option.argument == nullptr) {
        part.add_options()(option.name, option.help.c_str());
      } else {
        part.add_options()(option.name, po::value<std::string>()->value_name(option.argument), option.help.c_str());
      }
    }
    all.add(part);
  }
  return all;
}

/// The values of each option that was given.
using Values = std::map<std::string, std::vector<Value>>;

void record(Values& values, const std::string& name, Value value) {
  if (trimmed(value.text).empty()) refuse("{}--{} needs a value", value.place, name);
  if (values.contains(name) && name != "quantity" && name != "point" && name != "define")
    refuse("{}--{} is given twice", value.place, name);
  values[name].push_back(std::move(value));
}

Values read_command_line(const std::vector<std::string>& arguments, Goal goal, fs::path& problem_file) {
  // Without short options, a value such as -2:2 is not taken for one.
  namespace style = po::command_line_style;
  const po::options_description known = description();
  std::vector<po::option> parsed;
  try {
    parsed = po::command_line_parser(arguments)
                 .options(known)
                 .style(style::allow_long | style::long_allow_adjacent | style::long_allow_next)
                 .allow_unregistered()
                 .run()
                 .options;
  } catch (const po::error& error) {
    const std::string message = quote(error.what());
    refuse("{}", message.substr(1, message.size() - 2));
  }
  Values values;
  for (const po::option& option : parsed) {
    const std::string& first = option.original_tokens.at(0);
    const bool positional = option.string_key.empty();
    if (option.unregistered || (positional && first.starts_with('-'))) {
      refuse("unknown option {}; see 'htwave {} --help'", quote(first.substr(0, first.find('='))), command_name(goal));
    }
    if (positional) {
      if (!problem_file.empty() || first.empty()) {
        refuse("unexpected argument {}; there can be one problem file, and a value with blanks needs quotes",
               quote(first));
      }
      problem_file = first;
      continue;
    }
    const std::string text = option.value.empty() ? "true" : option.value[0];
    const bool took_next_option = option.original_tokens.size() > 1 && text.starts_with("--");
    record(values, option.string_key, {"--" + option.string_key, took_next_option ? "" : text});
  }
  return values;
}

Values read_problem_file(const fs::path& path) {
  const std::string origin = "problem file " + quote(path.string());
  const po::options_description known = description();
  Values values;
  for (const auto& [name, text, line] : parse_problem_file(read_text(path, max_problem_file_bytes, origin), origin)) {
    const std::string place = fmt::format("{}, line {}: ", origin, line);
    if (name.empty() || known.find_nothrow(name, false) == nullptr) refuse("{}unknown option {}", place, quote(name));
    record(values, name, {"--" + name, text, place, path.parent_path()});
  }
  return values;
}

void with_prefix(const std::string& place, const std::function<void()>& work) {
  try {
    work();
  } catch (const Error& error) {
    throw Error(error.kind(), place + error.what());
  }
}

/// The definitions in the values of --define, and the place of each.
std::vector<std::pair<Definition, std::string>> placed_definitions(const Values& values) {
  std::vector<std::pair<Definition, std::string>> all;
  if (!values.contains("define")) return all;
  std::set<std::string> names;
  for (const Value& value : values.at("define")) {
    with_prefix(value.place, [&] {
      for (const Definition& definition : split_definitions(value.text)) {
        add_defined_name(definition, names);
        all.emplace_back(definition, value.place);
      }
    });
  }
  return all;
}

/// One text with the definitions of the command line, and those of the file that have other names.
std::string merged_definitions(const Values& command_line, const Values& file, Places& places) {
  std::string text;
  std::set<std::string> names;
  for (const Values* values : {&command_line, &file}) {
    for (const auto& [definition, place] : placed_definitions(*values)) {
      if (!names.insert(definition.key).second) continue;
      text += fmt::format("{}{}={}", text.empty() ? "" : "; ", definition.name, definition.formula);
      places.add(definition.label(), place);
    }
  }
  return text;
}

void refuse_idle_options(const SolveOptions& options, const Values& values) {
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
  Values values = read_command_line(arguments, goal, problem_file);
  Values from_file = problem_file.empty() ? Values{} : read_problem_file(problem_file);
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
  for (const Group& group : groups()) {
    for (const SolveOption& option : group.options) {
      if (!values.contains(option.name)) continue;
      for (std::size_t index = 0; const Value& value : values[option.name]) {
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
       << description(goal);
  return text.str();
}

}  // namespace htwave
