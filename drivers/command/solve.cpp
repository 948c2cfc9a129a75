#include <algorithm>
#include <cctype>
#include <cstring>
#include <utility>

#include "command/commands.hpp"
#include "command/signals.hpp"
#include "command/solve_options.hpp"
#include "command/solve_report.hpp"
#include "core/fail.hpp"
#include "io/atomic_file.hpp"
#include "io/checkpoint.hpp"
#include "io/node_stream.hpp"
#include "io/run_loop.hpp"
#include "io/stored_function.hpp"
#include "linalg/products.hpp"
#include "problem/validation.hpp"

namespace htwave {
namespace {

namespace fs = std::filesystem;

const double program_start = now();

/// The command line, quoted so that a shell reads the same words.
std::string command_line(const Arguments& arguments) {
  const auto is_plain = [](unsigned char c) { return std::isalnum(c) != 0 || std::strchr("-_=+.,:/", c) != nullptr; };
  std::string line = "htwave solve";
  for (const std::string& argument : arguments) {
    const bool quoted = argument.empty() || !std::all_of(argument.begin(), argument.end(), is_plain);
    std::string word;
    for (const char c : argument) word += c == '\'' ? std::string("'\\''") : std::string(1, c);
    line += quoted ? " '" + word + "'" : " " + word;
  }
  return line;
}

/// Refuses files that cannot be written, or whose temporary or previous version would land on another file.
void check_paths(const SolveOptions& options) {
  using Named = std::pair<const char*, fs::path>;
  std::vector<Named> written{{"--output", options.output}};
  if (!options.checkpoint.empty()) written.emplace_back("--checkpoint", options.checkpoint);
  for (const Named& text : {Named{"--summary", options.summary}, Named{"--history", options.history}}) {
    if (!text.second.empty() && !is_stream(text.second)) written.push_back(text);
  }
  std::vector<Named> named = written;
  if (!options.rhs_file.empty()) named.emplace_back("--rhs-file", options.rhs_file);
  for (const auto& [option, path] : written) {
    for (const auto& [other, other_path] : named) {
      const fs::path file = resolved(other_path);
      if (file == temporary_path(path) || (path == options.checkpoint && file == previous_path(path))) {
        refuse("{}: {} is taken, since {} needs that name beside its own", other, other_path.string(), option);
      }
    }
  }
  for (const auto& [option, path] : written) require_writable(path, option);
}

/// Everything that the arguments stand for, checked as far as is possible without the solver.
struct Input {
  SolveOptions options;
  RunRecord run;
  Problem problem;
  std::vector<Source> densities;
};

Input read_input(const Arguments& arguments, int processes) {
  Input input{parse_solve_options(arguments), {}, {}, {}};
  SolveOptions& options = input.options;
  if (options.help) return input;
  validate(options.settings);
  ProblemRecord record{options.specification};
  if (!options.rhs_file.empty()) record.rhs_file = open_stored_function(options.rhs_file.string());
  input.problem = make_problem(record, options.definitions);
  input.run = {std::move(record), options.settings, {command_line(arguments), processes}};
  if (options.quantities.empty()) return input;
  const ValidProblem valid = validate(input.problem);
  for (const std::string& text : options.quantities) {
    const Scope scope{.dim = input.problem.dim, .option = "--quantity", .definitions = &options.definitions};
    input.densities.push_back(parse_source(text, scope, valid.problem.sides));
    validate(input.densities.back(), valid, "--quantity");
  }
  return input;
}

/// One run of the command, from the restart to the last file. All members are collective.
class Job {
 public:
  Job(const Communicator& comm, Input input)
      : comm_(comm),
        options_(std::move(input.options)),
        run_(std::move(input.run)),
        densities_(std::move(input.densities)),
        report_(comm, options_.quiet),
        solver_(comm, std::move(input.problem), options_.settings) {}

  int run() {
    restart();
    report_.start(run_);
    advise_on_method();
    RunLoop loop(comm_, control());
    StopReason reason = loop.run(solver_);
    if (has_checkpoint() && saved_iterations_ != iterations()) keep_going([&] { save(); });
    if (reason != StopReason::interrupted) keep_going([&] { reason = enclose_quantities(loop, reason); });
    finish(solver_.outcome(reason));
    if (reason == StopReason::converged) return exit_success;
    return reason == StopReason::interrupted && has_checkpoint() ? exit_interrupted : exit_limit;
  }

 private:
  [[nodiscard]] bool has_checkpoint() const { return !options_.checkpoint.empty(); }
  [[nodiscard]] int iterations() const { return static_cast<int>(solver_.state().history.size()); }

  [[nodiscard]] bool output_is_input() const {
    return comm_.max(!options_.rhs_file.empty() && resolved(options_.rhs_file) == resolved(options_.output) ? 1 : 0) >
           0;
  }

  /// Runs one of the last steps. If it fails the others still run, and the first failure is thrown after them.
  void keep_going(const std::function<void()>& step) {
    try {
      step();
    } catch (const Error& error) {
      if (failure_) report_.warn(error.what());
      if (!failure_) failure_ = error;
    }
  }

  void restart() {
    FoundCheckpoint found{options_.restart_file};
    if (options_.restart == Restart::automatic) found = find_checkpoint(comm_, options_.checkpoint);
    if (found.path.empty()) return;
    solver_.restore(read_checkpoint(found.path, solver_.tree(), run_));
    if (!found.warning.empty()) report_.warn(found.warning);
    run_.provenance.resumed_from = iterations();
  }

  void advise_on_method() const {
    constexpr double slow_condition = 200;
    if (options_.settings.method != Method::richardson || solver_.condition_number() < slow_condition) return;
    report_.warn(
        fmt::format("--method richardson may need {:.0f} iterations for each digit with these coefficients; galerkin "
                    "is much faster",
                    solver_.condition_number()));
  }

  RunControl control() {
    RunControl control{.stop_requested = stop_signalled,
                       .observe = [&](const Progress& row) { report_.progress(row); }};
    if (options_.max_walltime) control.deadline = program_start + *options_.max_walltime;
    if (!has_checkpoint()) return control;
    control.save_every = options_.checkpoint_every;
    control.save = [&] {
      try {
        save();
      } catch (const Error& error) {
        report_.warn(fmt::format("{}; the run goes on", error.what()));
      }
    };
    return control;
  }

  void save() {
    const double start = now();
    try {
      write_checkpoint(options_.checkpoint, solver_.tree(), solver_.state(), run_);
    } catch (const Error& error) {
      fail_file("no checkpoint was saved after iteration {}, and any earlier one is kept: {}", iterations(),
                error.what());
    }
    saved_iterations_ = iterations();
    ++checkpoints_;
    checkpoint_seconds_ += now() - start;
  }

  /// Returns the run's `reason`, unless it is interrupted here.
  StopReason enclose_quantities(const RunLoop& loop, StopReason reason) {
    for (std::size_t index = 0; index < densities_.size(); ++index) {
      bool stopped = false;
      const Enclosure found = solver_.quantity(densities_[index], [&] { return stopped = loop.must_stop(); });
      quantities_.push_back({options_.quantities[index], found.interval});
      if (comm_.max(stopped ? 1 : 0) > 0) return StopReason::interrupted;
      if (reason == StopReason::converged && found.reason != reason) {
        report_.warn(fmt::format("the interval for --quantity '{}' is wide, since in its solve {}",
                                 options_.quantities[index], shortfall(found.reason)));
      }
    }
    return reason;
  }

  void finish(const Outcome& outcome) {
    fs::path output = options_.output;
    if (outcome.reason != StopReason::converged && output_is_input()) {
      output.replace_extension(".unfinished" + output.extension().string());
      report_.warn(fmt::format("{} is left as it is, since another try needs it as --rhs-file; the result goes to {}",
                               options_.output.string(), output.string()));
    }
    bool has_result = false;
    keep_going([&] {
      write_result(output, solver_, outcome, run_, quantities_);
      has_result = true;
    });
    write_text(options_.history, [&] { return history_csv(solver_.state().history); });
    Costs costs = gather_costs(comm_);
    costs.seconds = now() - program_start;
    costs.checkpoints = checkpoints_;
    costs.checkpoint_seconds = checkpoint_seconds_;
    // The summary vouches for the result file.
    if (has_result)
      write_text(options_.summary, [&] { return summary_json(solver_, outcome, run_, quantities_, costs); });
    report_.timings(costs);
    report_.outcome(outcome, quantities_);
    if (failure_) throw Error(*failure_);
    if (outcome.reason != StopReason::converged) report_.warn(shortfall(outcome.reason));
  }

  void write_text(const fs::path& path, const std::function<std::string()>& text) {
    const PhaseTimer timer(Phase::files);
    if (!path.empty()) keep_going([&] { on_coordinator(comm_, [&] { write_text_file(path, text()); }); });
  }

  /// Why the run ended early, and what can be done.
  [[nodiscard]] std::string shortfall(StopReason reason) const {
    if (reason == StopReason::rounding_floor)
      return "rounding, which widely varying coefficients amplify, or unresolved data keep the bound above --tol";
    if (reason != StopReason::interrupted) {
      std::string option = name_of(reason);
      std::replace(option.begin(), option.end(), '_', '-');
      return fmt::format("--{} was reached before --tol", option);
    }
    const std::string stopped = fmt::format("stopped after iteration {}", iterations());
    if (!has_checkpoint()) return stopped + "; without --checkpoint the run cannot be continued";
    if (iterations() > run_.provenance.resumed_from) return stopped + "; continue with --restart auto";
    return stopped + ", where this run began; it needs more time to get further with --restart auto";
  }

  const Communicator& comm_;
  SolveOptions options_;
  RunRecord run_;
  std::vector<Source> densities_;
  Report report_;
  Solver solver_;
  std::vector<Quantity> quantities_;
  std::optional<Error> failure_;
  int saved_iterations_ = -1;
  int checkpoints_ = 0;
  double checkpoint_seconds_ = 0;
};

}  // namespace

int solve_command(const Communicator& comm, const Arguments& arguments) {
  reset_counters();
  counters().seconds[static_cast<std::size_t>(Phase::setup)] = now() - program_start;
  Input input;
  {
    const PhaseTimer timer(Phase::setup);
    comm.together([&] { input = read_input(arguments, comm.size()); });
  }
  if (input.options.help) {
    if (comm.is_coordinator()) fmt::print("{}", solve_help());
    return exit_success;
  }
  on_coordinator(comm, [&] { check_paths(input.options); });
  set_blas_threads(input.options.threads);
  return Job(comm, std::move(input)).run();
}

}  // namespace htwave
