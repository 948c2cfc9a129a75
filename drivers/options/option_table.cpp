#include "option_table.hpp"

#include <boost/program_options/value_semantic.hpp>
#include <cmath>

#include "algebra/definitions.hpp"
#include "problem/validation.hpp"
#include "specification/diffusion.hpp"
#include "specification/duration.hpp"

namespace htwave {
namespace {

namespace po = boost::program_options;

constexpr int max_threads = 1024;
/// The options that an eigenvalue problem does not have.
constexpr std::array<std::string_view, 11> solve_only{"point",          "first-guess", "rhs",       "rhs-file",
                                                      "rhs-file-scale", "parameters",  "dirichlet", "neumann",
                                                      "method",         "preset",      "quantity"};

double to_tolerance(SolveOptions& options, const OptionValue& value) {
  const double tolerance = value.real(options);
  if (tolerance <= 0 || tolerance >= 1) value.reject("a relative error above 0 and below 1");
  return tolerance;
}

bool to_flag(const OptionValue& value) {
  const std::string word = lower_case(value.text);
  if (word == "yes" || word == "on" || word == "1") return true;
  return word != "no" && word != "off" && word != "0" && value.is_second("false", "true");
}

std::int64_t to_bytes(const OptionValue& value) {
  std::string text = lower_case(value.text);
  if (text.ends_with('b')) text.resize(text.size() - (text.ends_with("ib") ? 2 : 1));
  const std::size_t unit = text.empty() ? std::string::npos : std::string_view("kmgt").find(text.back());
  if (unit != std::string::npos) text.pop_back();
  const int shift = unit == std::string::npos ? 0 : 10 * (static_cast<int>(unit) + 1);
  const double bytes = std::ldexp(to_number(trimmed(text)).value_or(0), shift);
  if (bytes < 1 || bytes > 0x1p62) value.reject("a size such as 500M or 2G");
  return static_cast<std::int64_t>(bytes);
}

double to_seconds(SolveOptions& options, const OptionValue& value) {
  return parse_duration(
      value.decimal(), {.dim = options.specification.dim, .option = value.option, .definitions = &options.definitions});
}

void set_walltime(SolveOptions& options, const OptionValue& value) {
  // This is what squeue prints for a job without a limit.
  if (lower_case(value.text) != "unlimited") options.max_walltime = to_seconds(options, value);
}

void set_definitions(SolveOptions& options, const OptionValue& value) {
  options.specification.define = value.text;
  options.definitions = make_definitions(options.specification);
}

void set_restart(SolveOptions& options, const OptionValue& value) {
  const std::string word = lower_case(value.text);
  options.restart = word == "never" ? Restart::never : word == "auto" ? Restart::automatic : Restart::from_file;
  if (options.restart == Restart::from_file) options.restart_file = value.path();
}

void add_point(SolveOptions& options, const OptionValue& value) {
  const int dim = options.specification.dim;
  Vector point;
  for (const std::string_view piece : split(value.text, ','))
    point.push_back(
        parse_number_or_formula(piece, {.dim = dim, .option = value.option, .definitions = &options.definitions}));
  options.points.push_back(point.size() == 1 ? Vector(dim, point[0]) : point);
}

void set_max_memory(SolveOptions& options, const OptionValue& value) { options.settings.max_memory = to_bytes(value); }

void set_diffusion(SolveOptions& options, const OptionValue& value) {
  options.specification.diffusion = value.text;
  options.read_matrix = [value](SolveOptions& all) {
    all.specification.diffusion_entries = all.places.locate_errors(0, [&] {
      return parse_diffusion(value.text, {.dim = all.specification.dim, .definitions = &all.definitions}, value.folder,
                             all.settings.max_memory);
    });
  };
}

using Out = SolveOptions&;
using In = const OptionValue&;

}  // namespace

const char* command_name(Goal goal) { return goal == Goal::solve ? "solve" : "eigen"; }

bool applies(std::string_view option, Goal goal) {
  return goal == Goal::solve ? option != "count" : std::ranges::count(solve_only, option) == 0;
}

const std::vector<OptionGroup>& option_groups() {
  // clang-format off
  static const std::vector<OptionGroup> all{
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

po::options_description option_description(std::optional<Goal> goal) {
  constexpr unsigned width = 100;
  po::options_description all(width);
  for (const OptionGroup& group : option_groups()) {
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

}  // namespace htwave
