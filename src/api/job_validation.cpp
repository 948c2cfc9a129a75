#include "api/job_validation.hpp"

#include <algorithm>
#include <span>
#include <utility>

#include "core/fail.hpp"
#include "function/cut_effect.hpp"
#include "io/atomic_file.hpp"
#include "io/checksum.hpp"
#include "io/node_stream.hpp"
#include "io/problem_record.hpp"
#include "io/stored_function.hpp"
#include "io/stored_states.hpp"
#include "problem/validation.hpp"
#include "solver/iterative.hpp"
#include "text/text.hpp"

namespace htwave {
namespace {

namespace fs = std::filesystem;

bool is_given(const FunctionInput& input) { return !input.path.empty() || input.function; }

void check_options(const JobDescription& job) {
  validate(job.settings);
  if (!(job.checkpoint_every >= 0)) refuse("--checkpoint-every must not be negative, but is {}", job.checkpoint_every);
  if (job.restart == Restart::automatic && job.checkpoint.empty()) refuse("--restart auto needs --checkpoint");
  const Settings& settings = job.settings;
  if (job.goal != Goal::eigen) {
    if (settings.absolute_tolerance > 0) refuse("--abs-tol applies to eigenvalues only");
    if (!settings.well.empty()) refuse("--well applies to eigenvalues only");
    if (!settings.order.empty()) refuse("--order applies to eigenvalues only");
    return;
  }
  if (job.count < 1 || job.count > max_eigenvalues)
    refuse("--count must be between 1 and {}, but is {}", max_eigenvalues, job.count);
}

/// Refuses what the goal or the method cannot do with the problem, and closes the choice of the method where only one
/// can.
void check_goal(JobDescription& job) {
  const Problem& problem = job.problem;
  const bool evolves = job.goal == Goal::evolve;
  if (evolves && !problem.evolution) refuse("--until is required");
  if (!evolves && (problem.evolution || is_given(job.initial_file)))
    refuse("--until and --initial apply to evolve only");
  if (evolves && is_given(job.first_guess))
    refuse("--first-guess does not apply to evolve; u starts from --initial-file");
  if (evolves && !job.points.empty()) refuse("--point does not apply to evolve; evaluate the result instead");
  if (evolves && job.has_callables && (!job.checkpoint.empty() || job.restart == Restart::from_file)) {
    refuse(
        "{} cannot be used for an evolution with callables: they cannot be compared, and slabs are not certified anew",
        job.checkpoint.empty() ? "--restart" : "--checkpoint");
  }

  const auto is_set = [](const VectorField& field) { return !std::ranges::all_of(field, &std::vector<Term>::empty); };
  const char* field = is_set(problem.convection) ? "--convection" : (is_set(problem.drift) ? "--drift" : nullptr);
  if (job.goal == Goal::eigen && (field != nullptr || !problem.norm_weight.empty()))
    refuse("{} cannot be used for eigenvalues, which need a symmetric operator",
           field != nullptr ? field : "--norm-weight");
  if (field == nullptr && !evolves) return;
  if (!job.points.empty())
    refuse("--point cannot be used with {}; evaluate the result, or enclose a local mean with --quantity", field);
  if (std::exchange(job.is_method_open, false)) job.settings.method = Method::galerkin;
  if (job.settings.method == Method::galerkin) return;
  if (evolves) refuse("--method richardson cannot step in time; use --method galerkin");
  refuse("{} cannot be used with --method richardson, which needs a symmetric operator; use --method galerkin", field);
}

/// @pre the stored functions are open
void require_some_data(const Problem& problem, const Evolution& evolution) {
  const auto is_zero = [](const Source& source) { return source.terms.empty() && !source.stored; };
  const auto has_no_terms = [](const FaceFlux& flux) { return flux.terms.empty(); };
  if (is_zero(evolution.initial) && is_zero(problem.rhs) && problem.dirichlet.empty() &&
      std::ranges::all_of(problem.fluxes, has_no_terms) && std::ranges::all_of(problem.ambient, has_no_terms) &&
      std::ranges::all_of(problem.sides, [](const Side& side) {
        return side.flux == std::array{0.0, 0.0};
      }))
    refuse("--initial or --initial-file is required, since without a source or boundary data u would stay 0");
}

struct FileUse {
  std::string_view name;
  fs::path path;
  bool is_written = false;
  bool may_be_stream = false;
  std::string_view may_be{};  ///< the one written file that it may share its path with
};

/// The written files come first. A result may replace a function that it started from, to step in time, and a
/// checkpoint may replace the one that it continues.
std::vector<FileUse> file_uses(const JobDescription& job) {
  std::vector<FileUse> uses{{.name = "--output", .path = job.output, .is_written = true},
                            {.name = "--summary", .path = job.summary, .is_written = true, .may_be_stream = true},
                            {.name = "--history", .path = job.history, .is_written = true, .may_be_stream = true},
                            {.name = "--checkpoint", .path = job.checkpoint, .is_written = true},
                            {.name = "--restart", .path = job.restart_file, .may_be = "--checkpoint"},
                            {.name = "--rhs-file", .path = job.rhs_file.path, .may_be = "--output"},
                            {.name = "--initial-file", .path = job.initial_file.path, .may_be = "--output"},
                            {.name = "--first-guess", .path = job.first_guess.path, .may_be = "--output"}};
  for (const auto& [name, path] : job.input_files) uses.push_back({name, path});
  std::erase_if(uses, [](const FileUse& use) { return use.path.empty(); });
  return uses;
}

bool is_same_file(const fs::path& a, const fs::path& b) {
  std::error_code ignored;
  const auto full = [&](const fs::path& path) { return fs::weakly_canonical(fs::absolute(path, ignored), ignored); };
  return !fs::is_character_file(a, ignored) && !full(a).empty() && full(a) == full(b);
}

void refuse_shared_files(std::span<const FileUse> uses) {
  for (std::size_t k = 0; k < uses.size() && uses[k].is_written; ++k) {
    for (const FileUse& other : uses.subspan(k + 1)) {
      if (other.may_be != uses[k].name && is_same_file(uses[k].path, other.path))
        refuse("{} and {} name the same file {}", uses[k].name, other.name, quote(uses[k].path.string()));
    }
  }
}

/// Refuses files that cannot be written, or whose temporary or previous version would land on another file. A restart
/// may read such a version.
void check_written_files(const JobDescription& job) {
  std::vector<FileUse> uses = file_uses(job);
  std::erase_if(
      uses, [](const FileUse& use) { return use.name == "--restart" || (use.may_be_stream && is_stream(use.path)); });
  for (const FileUse& use : uses) {
    for (const FileUse& other : use.is_written ? std::span(uses) : std::span<FileUse>()) {
      const fs::path file = resolved(other.path);
      if (file == temporary_path(use.path) || file == turn_path(use.path) ||
          (use.path == job.checkpoint && (file == previous_path(use.path) || file == lock_path(use.path)))) {
        refuse("{}: {} is taken, since {} needs that name beside its own", other.name, other.path.string(), use.name);
      }
    }
  }
  for (const FileUse& use : uses) {
    if (use.is_written) require_writable(use.path, use.name);
  }
}

void open_functions(JobDescription& job) {
  for (FunctionInput* input : {&job.rhs_file, &job.initial_file, &job.first_guess}) {
    if (!input->path.empty()) input->function = open_stored_function(input->path.string());
  }
  if (job.rhs_file.function) add_stored_load(job.problem, *job.rhs_file.function, job.rhs_file_scale);
  check_when_read(job.problem.rhs.stored, "--rhs");
  check_when_read(job.first_guess.function, "--first-guess");
  if (job.initial_file.function) add_stored_initial(job.problem, *job.initial_file.function);
  if (job.problem.evolution) check_when_read(job.problem.evolution->initial.stored, "--initial");
}

/// The search takes all states of its guess, and the guess's tree where that is open.
void open_guessed_states(JobDescription& job) {
  FunctionInput& guess = job.first_guess;
  if (!guess.path.empty()) guess.states = open_stored_states(hdf5::Group::open(guess.path.string())).families;
  if (guess.states.empty()) guess.states = {*guess.function};
  for (StoredFunction& family : guess.states) {
    std::optional checked = family;
    check_when_read(checked, "--first-guess");
    family = *checked;
  }
  const std::vector<std::array<int, 2>>& children = guess.states[0].children;
  if (dimension_of(guess.states[0]) != job.problem.dim)
    refuse("--first-guess has {} coordinates, but --dim is {}", dimension_of(guess.states[0]), job.problem.dim);
  std::vector<int> order;
  for (const auto& [first, second] : children) {
    if (first < 0) order.push_back(second);
  }
  if (std::exchange(job.is_order_open, false) && !std::ranges::is_sorted(order)) job.settings.order = order;
  if (job.problem.dim > 3 && std::exchange(job.is_tree_open, false))
    job.settings.tree = children[1][0] < 0 ? TreeShape::linear : TreeShape::balanced;
}

/// A fault in a quantity must not wait for the end of the main solve.
void check_quantities(const JobDescription& job) {
  if (job.sobol && job.quantities.empty())
    refuse("--sobol has no effect without a --quantity, a --flux or a --face-mean");
  if (job.quantities.empty()) return;
  const ValidProblem valid = validate_except_spectrum(job.problem);
  if (job.sobol && valid.problem.parameters == 0) refuse("--sobol has no effect without --parameters");
  for (std::size_t index = 0; index < job.quantities.size(); ++index) {
    const WantedQuantity& wanted = job.quantities[index];
    if (wanted.face) {
      validate(*wanted.face, valid.problem.sides);
    } else {
      job.places.locate_errors(index, [&] {
        validate(wanted.density, valid, "--quantity");
        check_cuts(wanted.density.terms, valid.problem, "--quantity");
      });
    }
  }
}

/// Of what decides the work, as far as it can be compared.
double checksum_of(const JobDescription& job) {
  Checksum sum;
  for (const auto& [name, text] : option_texts(job.texts)) {
    if (name != "diffusion") sum.add(fmt::format("{}={};", name, text));
  }
  sum.add(job.texts.diffusion_entries);
  for (const auto& [key, table] : job.texts.tables) {
    sum.add(key + table_summary(table));
    for (const Vector& coordinates : table.coordinates) sum.add(coordinates);
    sum.add(table.values);
  }
  for (const WantedQuantity& quantity : job.quantities) sum.add(quantity.expression + ";");
  sum.add(std::string(job.sobol ? "sobol" : ""));
  for (const Vector& point : job.points) sum.add(point);
  sum.add(job.settings.well);
  if (const std::optional<Evolution>& evolution = job.problem.evolution) {
    sum.add(evolution->times);
    sum.add(fmt::format("{}", evolution->until));
  }
  sum.add(
      fmt::format("{} {} {} {}", job.problem.dim, job.settings.tolerance, job.settings.absolute_tolerance, job.count));
  return sum.value();
}

}  // namespace

void validate_and_open(const Communicator& comm, JobDescription& job) {
  double checksum = 0;
  comm.together([&] {
    check_options(job);
    check_goal(job);
    refuse_shared_files(file_uses(job));
    open_functions(job);
    if (std::optional<Evolution>& evolution = job.problem.evolution) {
      validate_times(*evolution);
      require_some_data(job.problem, *evolution);
    }
    if (job.goal == Goal::eigen && job.first_guess.function) open_guessed_states(job);
    check_quantities(job);
    checksum = checksum_of(job);
  });
  if (comm.max(checksum) != -comm.max(-checksum))
    refuse("the processes were given different problems; each must make the same calls in the same order");
  on_coordinator(comm, [&] { check_written_files(job); });
}

}  // namespace htwave
