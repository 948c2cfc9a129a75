#include "options/option_table.hpp"

#include <algorithm>
#include <utility>

#include "core/fail.hpp"
#include "io/findings.hpp"
#include "options/value_readers.hpp"
#include "problem/definiteness.hpp"
#include "problem/validation.hpp"
#include "specification/diffusion.hpp"
#include "text/text.hpp"

namespace htwave {
namespace {

constexpr int max_threads = 1024;
constexpr const char* needs_symmetry = ", which needs a symmetric operator";
constexpr const char* needs_traces =
    ", since only solve bounds an error in energy, and no bound in L2 covers a face; for a mean next to one, take a "
    "thin layer, as in --quantity '100*(x1>0.99)'";

using Out = JobReader&;
using In = const OptionValue&;

/// For an option that the specification holds as a text.
void keep_text(Out o, In v) {
  if (!v.text.empty()) set_text(o.job.texts, v.name(), to_formula(v));
}

/// For one whose commas part items, and are never decimal marks.
void keep_items(Out o, In v) { set_text(o.job.texts, v.name(), v.text); }

/// Callables alone replace the default load.
void set_rhs(Out o, In v) { o.job.texts.rhs = v.text.empty() ? "0" : to_formula(v); }

/// For a coefficient that must be positive as a whole.
void set_positive(Out o, In v) {
  if (!v.text.empty() && !v.terms.empty()) refuse("--{}: give formulas or callables, not both", v.name());
  keep_text(o, v);
}

void set_constants(Out o, In v) {
  o.job.texts.define = v.text;
  o.definitions = make_definitions(o.job.texts);
}

void set_parameters(Out o, In v) {
  if (const int count = to_integer(v, 0); count > 0) o.job.texts.parameters = std::to_string(count);
}

void load_diffusion(Out o, OptionValue& v) {
  Specification& texts = o.job.texts;
  texts.diffusion = v.matrix ? "a matrix" : v.text;
  texts.diffusion_entries = v.matrix ? symmetrised(std::move(*v.matrix), texts.dim)
                                     : parse_diffusion(v.text, o.scope_of(v), v.folder, o.job.settings.max_memory);
  if (const auto file = diffusion_file(texts.diffusion)) o.job.input_files.push_back({v.option, v.folder / *file});
}

void load_table(Out o, OptionValue& v) {
  const TableOption option = parse_table_option(v.text);
  if (v.table) v.table->interpolation = option.interpolation;
  DataTable table =
      v.table ? standard_form(*v.table, option.label()) : read_data_table(option, v.folder, o.definitions);
  define_table(option.key, table, o.definitions);
  o.job.texts.tables[option.key] = std::move(table);
  if (!v.table) o.job.input_files.push_back({v.option, v.folder / option.file});
}

void add_terms(std::vector<Term>& terms, In v) { terms.insert(terms.end(), v.terms.begin(), v.terms.end()); }

/// For a list of parts that each have terms.
void add_part(auto& parts, In v) {
  if (!v.terms.empty()) parts.push_back({v.terms});
}

void add_components(Out o, VectorField& field, In v) {
  if (v.components.empty()) return;
  field.resize(o.job.problem.dim);
  for (std::size_t i = 0; i < v.components.size(); ++i)
    std::ranges::copy(v.components[i], std::back_inserter(field.at(i)));
}

void add_initial(Out o, In v) {
  if (std::optional<Evolution>& evolution = o.job.problem.evolution) add_terms(evolution->initial.terms, v);
}

void replace_field(Field& field, In v) {
  if (!v.terms.empty()) field = v.terms[0].product;
}

void add_quantity(Out o, In v) {
  std::vector<WantedQuantity>& quantities = o.job.quantities;
  if (!v.terms.empty()) return quantities.push_back({fmt::format("callable {}", quantities.size() + 1), {v.terms}});
  const Scope scope = scope_in(o.job.problem, v.option, &o.definitions);
  quantities.push_back({to_formula(v), parse_source(to_formula(v), scope, o.job.problem.sides)});
}

void add_face_quantity(Out o, In v, FaceQuantity::Kind kind, std::string_view prefix) {
  const std::vector<Side> sides = one_side_each(o.job.problem.sides, o.job.problem.dim);
  const FaceQuantity quantity{kind, parse_face(v.text, o.scope_of(v), sides)};
  validate(quantity, sides);
  o.job.quantities.push_back({fmt::format("{}{}", prefix, trimmed(v.text)), {}, quantity});
}

void choose_method(Out o, Method method) {
  o.job.settings.method = method;
  o.job.is_method_open = false;
}

void set_preset(Out o, In v) {
  o.job.settings.preset = static_cast<Preset>(to_word(v));
  if (o.job.is_method_open) choose_method(o, Method::richardson);
  if (o.job.settings.method != Method::richardson) refuse("--preset has no effect with --method galerkin");
}

void set_tree(Out o, In v) {
  o.job.settings.tree = static_cast<TreeShape>(to_word(v));
  o.job.is_tree_open = o.job.is_order_open = false;
}

void set_order(Out o, In v) {
  std::vector<int> order;
  for (const std::string_view piece : split(v.text, ','))
    order.push_back(parse_integer(piece, 1, o.job.texts.dim, "--order") - 1);
  if (std::ssize(order) != o.job.texts.dim || std::ranges::adjacent_find(order, std::greater_equal()) != order.end())
    o.job.settings.order = std::move(order);
  o.job.is_order_open = false;
}

void set_first_guess(Out o, In v) {
  o.job.first_guess = to_function(v);
  if (o.job.is_method_open) o.job.settings.method = Method::galerkin;
}

void set_walltime(Out o, In v) {
  // This is what squeue prints for a job without a limit.
  if (lower_case(v.text) != "unlimited") o.job.max_walltime = to_seconds(o, v);
}

void set_restart(Out o, In v) {
  const std::string word = lower_case(v.text);
  o.job.restart = word == "never" ? Restart::never : word == "auto" ? Restart::automatic : Restart::from_file;
  if (o.job.restart == Restart::from_file) o.job.restart_file = v.path();
}

// clang-format off
std::vector<JobOption> problem_options() {
  return {
    {.name = "dim", .argument = "D", .help = fmt::format("dimension, from 1 to {}; required", max_dimension),
     .set = [](Out o, In v) { o.job.texts.dim = to_integer(v, 1, max_dimension); }},
    {.name = "define", .argument = "NAME=EXPR", .help = "a constant for all formulas; repeatable",
     .takes = Takes::constants, .set = set_constants},
    {.name = "table", .argument = "NAME=FILE",
     .help = "a function of one to three arguments for all formulas, from values on a grid; linear, unless constant:, "
             "steps: or cubic: stands before FILE; repeatable",
     .takes = Takes::tables, .load = load_table},
    {.name = "diffusion", .argument = "MATRIX",
     .help = "a: identity (default), a number, diag:EXPR(i,d), tridiag:DIAGONAL,SIDE or file:PATH",
     .takes = Takes::matrix, .load = load_diffusion},
    {.name = "rhs", .argument = "EXPR",
     .help = "f: a sum of products of functions of x1, x2, ..., prod(E), sum(E), sum(E,F) and (c+sum(E))^-p, where E "
             "and F are in x, i and d (default 1, and 0 for evolve)",
     .takes = Takes::terms, .only_for = {Goal::solve, Goal::evolve}, .is_per_solve = true, .set = set_rhs,
     .add = [](Out o, In v) { add_terms(o.job.problem.rhs.terms, v); }},
    {.name = "rhs-file", .argument = "FILE.h5", .help = "add the solution in this file to f",
     .takes = Takes::function, .only_for = {Goal::solve, Goal::evolve}, .is_per_solve = true,
     .set = [](Out o, In v) { o.job.rhs_file = to_function(v); }},
    {.name = "rhs-file-scale", .argument = "C", .help = "multiply that solution by C (default 1)",
     .only_for = {Goal::solve, Goal::evolve}, .needs = "rhs-file", .is_per_solve = true, .set = keep_text,
     .add = [](Out o, In) { o.job.rhs_file_scale = rhs_file_factor(o.job.texts, o.definitions); }},
    {.name = "reaction", .argument = "C", .help = "c (default 0)", .set = keep_text},
    {.name = "potential", .argument = "EXPR", .help = "V_i, in x, i and d; or like --interaction (default 0)",
     .takes = Takes::field, .set = keep_text, .add = [](Out o, In v) { replace_field(o.job.problem.potential, v); }},
    {.name = "interaction", .argument = "EXPR",
     .help = "U, a function of the whole point, such as chain((xi-xj)^2) (default 0)",
     .takes = Takes::terms, .set = keep_text, .add = [](Out o, In v) { add_part(o.job.problem.interaction, v); }},
    {.name = "conductivity", .argument = "EXPR", .help = "k > 0, a function of the whole point (default 1)",
     .takes = Takes::terms, .set = set_positive,
     .add = [](Out o, In v) { add_part(o.job.problem.conductivity, v); }},
    {.name = "capacity", .argument = "EXPR",
     .help = "m > 0 in m u_t or in A u = lambda m u, a function of the whole point (default 1)",
     .takes = Takes::terms, .only_for = {Goal::eigen, Goal::evolve}, .set = set_positive,
     .add = [](Out o, In v) { add_part(o.job.problem.capacity, v); }},
    {.name = "convection", .argument = "FIELD",
     .help = "b: d functions of the whole point with commas, or one for all components, in x, i and neighbours such as "
             "x[i-1] (default 0)",
     .takes = Takes::components, .only_for = {Goal::solve, Goal::evolve}, .refusal = needs_symmetry, .set = keep_items,
     .add = [](Out o, In v) { add_components(o, o.job.problem.convection, v); }},
    {.name = "drift", .argument = "FIELD", .help = "v, as in a Fokker-Planck equation; like --convection (default 0)",
     .takes = Takes::components, .only_for = {Goal::solve, Goal::evolve}, .refusal = needs_symmetry, .set = keep_items,
     .add = [](Out o, In v) { add_components(o, o.job.problem.drift, v); }},
    {.name = "norm-weight", .argument = "EXPR",
     .help = "a positive product, with which the error is measured if there is a b, a v or a time (default: chosen)",
     .only_for = {Goal::solve, Goal::evolve}, .set = keep_text},
    {.name = "parameters", .argument = "N", .help = "adds the independent random variables p1 to pN (default 0)",
     .only_for = {Goal::solve, Goal::evolve}, .set = set_parameters},
    {.name = "distribution", .argument = "LIST",
     .help = "one for all parameters, or N with commas: uniform (default, on [-1, 1]), uniform(LO,HI), normal, "
             "normal(MEAN,SD), lognormal(MU,SIGMA), loguniform(LO,HI), beta(A,B), triangular(LO,MODE,HI)",
     .takes = Takes::list, .only_for = {Goal::solve, Goal::evolve}, .set = keep_items},
    {.name = "weight", .argument = "EXPR", .help = "w_i > 0, in x, i and d (default 1)",
     .takes = Takes::field, .set = keep_text, .add = [](Out o, In v) { replace_field(o.job.problem.weight, v); }},
    {.name = "box", .argument = "LO:HI", .help = "one interval, or d with commas (default 0:1)",
     .takes = Takes::intervals, .set = keep_text},
    {.name = "boundary", .argument = "FACES",
     .help = "D, N or R for the lower and the upper face, as in DD (default), or PP; or a name such as Neumann; one, "
             "or d with commas",
     .takes = Takes::list, .set = keep_text},
    {.name = "dirichlet", .argument = "EXPR",
     .help = "a function on the box, which u equals on the D faces (default 0)",
     .takes = Takes::terms, .only_for = {Goal::solve, Goal::evolve}, .set = keep_text,
     .add = [](Out o, In v) { add_terms(o.job.problem.dirichlet, v); }},
    {.name = "robin", .argument = "EXPR", .help = "h >= 0 on each R face, in i, d and side", .set = keep_text},
    {.name = "ambient", .argument = "EXPR",
     .help = "makes the condition on R faces flux + h (u - EXPR) = g; like --neumann (default 0)",
     .takes = Takes::terms, .only_for = {Goal::solve, Goal::evolve}, .set = keep_text,
     .add = [](Out o, In v) { add_part(o.job.problem.ambient, v); }},
    {.name = "neumann", .argument = "EXPR",
     .help = "the outward flux on N faces, and flux + h u on R faces, in x1 to xd, i and side (default 0)",
     .takes = Takes::terms, .only_for = {Goal::solve, Goal::evolve}, .set = keep_text,
     .add = [](Out o, In v) { add_part(o.job.problem.fluxes, v); }},
    {.name = "initial", .argument = "EXPR", .help = "u at t = 0, a function of the whole point (default 0)",
     .takes = Takes::terms, .only_for = {Goal::evolve}, .set = keep_text, .add = add_initial},
    {.name = "initial-file", .argument = "FILE.h5", .help = "add the solution in this file to u at t = 0",
     .takes = Takes::function, .only_for = {Goal::evolve},
     .set = [](Out o, In v) { o.job.initial_file = to_function(v); }},
    {.name = "until", .argument = "T", .help = "the end time; required", .only_for = {Goal::evolve}, .set = keep_text},
    {.name = "times", .argument = "T1,T2,...",
     .help = "earlier times at which u, its bound and the quantities are stored",
     .takes = Takes::list, .only_for = {Goal::evolve}, .set = keep_items}};
}

std::vector<JobOption> method_options() {
  return {
    {.name = "tol", .argument = "EPS",
     .help = fmt::format("relative error to certify, in energy or for evolve in L2 (default {}), or relative width of "
                         "an eigenvalue's interval (default {})",
                         Settings{}.tolerance, default_job(Goal::eigen, FrontEnd::command).settings.tolerance),
     .set = [](Out o, In v) { o.job.settings.tolerance = to_tolerance(o, v); }},
    {.name = "abs-tol", .argument = "E", .help = "an eigenvalue's interval may also be this wide (default 0)",
     .only_for = {Goal::eigen}, .set = [](Out o, In v) { o.job.settings.absolute_tolerance = to_real(o, v); }},
    {.name = "count", .argument = "K",
     .help = fmt::format("the number of eigenvalues, from 1 (default) to {}", max_eigenvalues),
     .only_for = {Goal::eigen}, .set = [](Out o, In v) { o.job.count = to_integer(v, 1, max_eigenvalues); }},
    {.name = "well", .argument = "X1,...,Xd",
     .help = "the lowest states of the well around this point, whatever lies lower; one number stands for all",
     .takes = Takes::list, .only_for = {Goal::eigen}, .set = [](Out o, In v) { o.job.settings.well = to_point(o, v); }},
    {.name = "method", .argument = "NAME",
     .help = "galerkin, which is faster, or richardson, the default for the paper's equation",
     .words = {"richardson", "galerkin"}, .only_for = {Goal::solve, Goal::evolve},
     .set = [](Out o, In v) { choose_method(o, static_cast<Method>(to_word(v))); }},
    {.name = "preset", .argument = "NAME", .help = "Richardson's parameters: practical (default) or paper",
     .words = {"practical", "paper"}, .only_for = {Goal::solve}, .set = set_preset},
    {.name = "tree", .argument = "SHAPE",
     .help = "balanced or linear (default: linear for eigen if a term joins coordinates, and for solve with a chain of "
             "interactions or with 1 to 64 parameters; else balanced)",
     .words = {"balanced", "linear"}, .set = set_tree},
    {.name = "order", .argument = "I1,...,Id",
     .help = "of the coordinates on the tree (default: chosen from the couplings; with --tree, that of their numbers)",
     .takes = Takes::list, .only_for = {Goal::eigen}, .set = set_order},
    {.name = "first-guess", .argument = "FILE.h5",
     .help = "start galerkin from the solution in this file; for eigen, its states join the search",
     .takes = Takes::function, .only_for = {Goal::solve, Goal::eigen}, .is_per_solve = true, .set = set_first_guess},
    {.name = "scalapack-min-rank", .argument = "R",
     .help = fmt::format("rank from which a process group factorises a node (default {})",
                         Settings{}.scalapack_min_rank),
     .set = [](Out o, In v) { o.job.settings.scalapack_min_rank = to_integer(v, 1); }},
    {.name = "threads", .argument = "N", .help = "BLAS threads in each process (default 1)",
     .is_per_solve = true, .set = [](Out o, In v) { o.threads = to_integer(v, 1, max_threads); }}};
}

std::vector<JobOption> limit_options() {
  return {
    {.name = "max-rank", .argument = "R", .help = "of the iterates and the result",
     .set = [](Out o, In v) { o.job.settings.max_rank = to_integer(v, 1); }},
    {.name = "max-iterations", .argument = "N", .help = "counted across restarts",
     .set = [](Out o, In v) { o.job.settings.max_iterations = to_integer(v, 0); }},
    {.name = "max-memory", .argument = "SIZE", .help = "for each process, such as 2G (default: its share of the node)",
     .set = [](Out o, In v) { o.job.settings.max_memory = to_bytes(v); }},
    {.name = "max-walltime", .argument = "TIME",
     .help = "seconds, MM:SS, HH:MM:SS or D-HH[:MM[:SS]]; save and stop before then",
     .is_per_solve = true, .set = set_walltime}};
}

std::vector<JobOption> output_options() {
  return {
    {.name = "output", .argument = "FILE.h5", .help = "the result (default htwave.h5)",
     .is_per_solve = true, .set = [](Out o, In v) { o.job.output = v.path(); }},
    {.name = "summary", .argument = "FILE.json", .help = "bounds, ranks and costs",
     .is_per_solve = true, .set = [](Out o, In v) { o.job.summary = v.path(); }},
    {.name = "history", .argument = "FILE.csv", .help = "a row for each iteration",
     .is_per_solve = true, .set = [](Out o, In v) { o.job.history = v.path(); }},
    {.name = "quantity", .argument = "EXPR",
     .help = "enclose the integral of EXPR times u, or for eigen estimate those of EXPR m u_i u_j; a function of the "
             "whole point; repeatable",
     .takes = Takes::densities, .is_per_solve = true, .add = add_quantity},
    {.name = "flux", .argument = "FACE",
     .help = "enclose the outward flux through a face such as x1=1, with the sign of --neumann; repeatable",
     .takes = Takes::faces, .only_for = {Goal::solve}, .refusal = needs_traces, .is_per_solve = true,
     .add = [](Out o, In v) { add_face_quantity(o, v, FaceQuantity::Kind::flux, flux_prefix); }},
    {.name = "face-mean", .argument = "FACE", .help = "enclose the mean of u on a face; repeatable",
     .takes = Takes::faces, .only_for = {Goal::solve}, .refusal = needs_traces, .is_per_solve = true,
     .add = [](Out o, In v) { add_face_quantity(o, v, FaceQuantity::Kind::mean, face_mean_prefix); }},
    {.name = "sobol", .help = "enclose the first-order and total Sobol indices of each quantity",
     .takes = Takes::flag, .only_for = {Goal::solve, Goal::evolve}, .is_per_solve = true,
     .set = [](Out o, In v) { o.job.sobol = to_flag(v); }},
    {.name = "point", .argument = "X1,...,Xd",
     .help = "u at this point, with an estimate of its error; one number stands for all; repeatable",
     .takes = Takes::points, .only_for = {Goal::solve}, .is_per_solve = true,
     .set = [](Out o, In v) { o.job.points.push_back(to_point(o, v)); }},
    {.name = "quiet", .help = "print only warnings and errors",
     .takes = Takes::flag, .is_per_solve = true, .set = [](Out o, In v) { o.quiet = to_flag(v); }}};
}

std::vector<JobOption> checkpoint_options() {
  return {
    {.name = "checkpoint", .argument = "FILE.h5", .help = "save the solver's state here",
     .is_per_solve = true, .set = [](Out o, In v) { o.job.checkpoint = v.path(); }},
    {.name = "checkpoint-every", .argument = "SECONDS", .help = "0 saves after every iteration (default 600)",
     .needs = "checkpoint", .is_per_solve = true,
     .set = [](Out o, In v) { o.job.checkpoint_every = to_seconds(o, v); }},
    {.name = "restart", .argument = "FROM",
     .help = "never (default), auto (from --checkpoint, if it exists) or a file",
     .words = {"never", "auto"}, .is_per_solve = true, .set = set_restart}};
}
// clang-format on

}  // namespace

bool JobOption::applies_to(Goal goal) const { return only_for.empty() || std::ranges::count(only_for, goal) > 0; }

const std::vector<OptionGroup>& option_groups() {
  static const std::vector<OptionGroup> all{{"Problem", problem_options()},
                                            {"Method", method_options()},
                                            {"Limits", limit_options()},
                                            {"Output", output_options()},
                                            {"Checkpoints", checkpoint_options()}};
  return all;
}

const JobOption* find_option(std::string_view name) {
  for (const OptionGroup& group : option_groups()) {
    for (const JobOption& option : group.options) {
      if (option.name == name) return &option;
    }
  }
  return nullptr;
}

}  // namespace htwave
