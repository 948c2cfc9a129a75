#include "api/job.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "api/run_loop.hpp"
#include "core/fail.hpp"
#include "io/atomic_file.hpp"
#include "io/checkpoint.hpp"
#include "io/file_lock.hpp"
#include "io/node_stream.hpp"
#include "solver/eigen_solver.hpp"

namespace htwave {
namespace {

namespace fs = std::filesystem;

/// After this many runs in a row that the wall time ends without an iteration, repeating the command is pointless.
constexpr int most_idle_runs = 3;
/// Richardson's time grows like the dimension times the fourth power of the digits. From here on it takes seconds.
constexpr double long_richardson_run = 2500;

/// One run, from the restart to the last file. All members are collective.
class Job {
 public:
  Job(const Communicator& comm, JobInput input, const JobObserver& observer)
      : comm_(comm),
        options_(std::move(input.options)),
        run_(std::move(input.run)),
        densities_(std::move(input.densities)),
        report_(observer),
        start_time_(input.start_time),
        stop_requested_(std::move(input.stop_requested)),
        claim_(claim_checkpoint()),
        found_(find_restart()),
        main_(make_solver(std::move(input.problem), input.earlier)),
        solver_(*main_) {
    if (linear_ == nullptr) return;
    linear_->check_points(options_.points);
    if (input.first_guess && found_.path.empty()) linear_->guess(*input.first_guess);
  }

  JobResult run() {
    const std::string advice = advice_on_method();
    run_.settings = solver_.settings();
    restart();
    report_.start(run_, solver_.dim(), advice);
    RunLoop loop(comm_, control());
    StopReason reason = loop.run(solver_, [&](const Progress& row) { report_.progress(row); });
    if (reason != StopReason::interrupted) keep_going([&] { reason = enclose_quantities(loop, reason); });
    const bool out_of_time = reason == StopReason::interrupted && comm_.max(stop_requested_() ? 1 : 0) == 0;
    sequel_.idle_runs = out_of_time && work() == work_at_start_ ? sequel_.idle_runs + 1 : 0;
    if (has_checkpoint() && (saved_work_ != work() || sequel_.idle_runs > 0)) keep_going([&] { save(); });
    if (adjoint_) keep_going([&] { findings_.quantities.push_back(conclude_adjoint(reason)); });
    if (reason != StopReason::interrupted && !options_.points.empty()) keep_going([&] { find_points(reason); });
    Outcome outcome = solver_.outcome(reason);
    finish(outcome);
    const bool continues = reason == StopReason::interrupted && has_checkpoint() && sequel_.idle_runs < most_idle_runs;
    const JobEnd end =
        reason == StopReason::converged ? JobEnd::converged : (continues ? JobEnd::to_be_continued : JobEnd::at_limit);
    return {end, std::move(main_), std::move(outcome), std::move(run_), std::move(findings_)};
  }

 private:
  /// The iterations of the main solve, the finished quantities, and the iterations of the running one.
  using Work = std::array<std::size_t, 3>;
  [[nodiscard]] Work work() const {
    return {solver_.history().size(), sequel_.finished.size(),
            (adjoint_ ? adjoint_->history() : saved_adjoint_.history).size()};
  }

  [[nodiscard]] std::unique_ptr<MainSolve> make_solver(Problem problem, const Solver* earlier) {
    if (run_.eigenvalues > 0)
      return std::make_unique<EigenSolver>(comm_, std::move(problem), run_.eigenvalues, run_.settings,
                                           options_.defaults);
    auto solver = earlier != nullptr ? std::make_unique<Solver>(*earlier, std::move(problem.rhs))
                                     : std::make_unique<Solver>(comm_, std::move(problem), run_.settings, defaults());
    linear_ = solver.get();
    return solver;
  }

  [[nodiscard]] std::unique_ptr<Claim> claim_checkpoint() const {
    std::unique_ptr<Claim> claim;
    if (has_checkpoint())
      on_coordinator(comm_, [&] { claim = std::make_unique<Claim>(options_.checkpoint, "--checkpoint"); });
    return claim;
  }

  [[nodiscard]] bool has_checkpoint() const { return !options_.checkpoint.empty(); }
  [[nodiscard]] int iterations() const { return static_cast<int>(solver_.history().size()); }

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

  [[nodiscard]] FoundCheckpoint find_restart() const {
    if (options_.restart == Restart::automatic) return find_checkpoint(comm_, options_.checkpoint);
    return {options_.restart_file};
  }

  /// A checkpoint of Richardson's goes on with Richardson.
  [[nodiscard]] Defaults defaults() const {
    const bool is_open = options_.defaults.method &&
                         (found_.path.empty() || checkpoint_method(comm_, found_.path) != Method::richardson);
    return {is_open, options_.defaults.tree};
  }

  void restart() {
    if (found_.path.empty()) return;
    Checkpoint saved = read_checkpoint(found_.path, solver_.tree(), run_);
    solver_.restore(std::move(saved.state));
    sequel_ = std::move(saved.sequel);
    saved_adjoint_ = std::move(saved.adjoint);
    work_at_start_ = work();
    if (!found_.warning.empty()) report_.warn(found_.warning);
    run_.provenance.resumed_from = iterations();
  }

  [[nodiscard]] std::string advice_on_method() const {
    if (linear_ == nullptr || run_.settings.method != Method::richardson) return "";
    if (solver_.settings().method != Method::richardson) {
      if (linear_->condition_number() > slow_condition)
        report_.warn("using --method galerkin: with these coefficients galerkin is much faster than richardson");
      return "";
    }
    if (linear_->condition_number() > slow_condition) {
      report_.warn(
          fmt::format("--method richardson may need {:.0f} iterations for each digit with these coefficients; galerkin "
                      "is much faster",
                      linear_->condition_number()));
      return "";
    }
    const double effort = solver_.tree().dim() * std::pow(std::log10(run_.settings.tolerance), 4);
    const bool is_long = solver_.tree().dim() > 2 && effort > long_richardson_run;
    return is_long && options_.defaults.method
               ? "--method galerkin is much faster than the default at this dimension and tolerance"
               : "";
  }

  RunControl control() {
    RunControl control{.stop_requested = stop_requested_};
    if (options_.max_walltime) control.deadline = start_time_ + *options_.max_walltime;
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
      const StateRecord running = adjoint_ ? adjoint_->record() : saved_adjoint_;
      write_checkpoint(options_.checkpoint, solver_.tree(), solver_.record(), run_, sequel_, &running);
    } catch (const Error& error) {
      fail_file("no checkpoint was saved after iteration {}, and any earlier one is kept: {}", iterations(),
                error.what());
    }
    saved_work_ = work();
    ++checkpoints_;
    checkpoint_seconds_ += now() - start;
  }

  /// Returns the run's `reason`, unless it is interrupted here. The solve is safe on disk before the first one starts.
  StopReason enclose_quantities(RunLoop& loop, StopReason reason) {
    bool is_safe = false;
    for (std::size_t index = 0; index < densities_.size(); ++index) {
      const std::string& expression = options_.quantities[index];
      const auto finished = std::ranges::find(sequel_.finished, expression, &Quantity::expression);
      if (finished != sequel_.finished.end()) {
        findings_.quantities.push_back(*finished);
        if (reason == StopReason::converged && finished->reason != reason) warn_of_width(*finished, "fell short");
        continue;
      }
      if (work() != work_at_start_ && work() != saved_work_) loop.save();
      if (!std::exchange(is_safe, true)) write_early_result(reason);
      if (comm_.max(loop.must_stop() ? 1 : 0) > 0) return StopReason::interrupted;
      Adjoint& adjoint = start_adjoint(index);
      const StopReason own = loop.run(adjoint);
      if (own == StopReason::interrupted) return own;
      const std::string cause = reason == StopReason::converged && own != reason ? shortfall(own, adjoint) : "";
      findings_.quantities.push_back(conclude_adjoint(own));
      sequel_.finished.push_back(findings_.quantities.back());
      if (!cause.empty()) warn_of_width(findings_.quantities.back(), "fell short: " + cause);
    }
    return reason;
  }

  void find_points(StopReason reason) {
    if (densities_.empty()) write_early_result(reason);
    const std::vector<PointValue> values = linear_->point_values(options_.points);
    for (std::size_t k = 0; k < values.size(); ++k) {
      findings_.points.push_back({options_.points[k], values[k]});
      if (abs(values[k].value) * run_.settings.tolerance < values[k].error)
        report_.warn(fmt::format("--point {} has an estimated error above --tol times its value", k + 1));
    }
  }

  void warn_of_width(const Quantity& quantity, const std::string& cause) const {
    report_.warn(
        fmt::format("the interval for --quantity '{}' is wide, since its solve {}", quantity.expression, cause));
  }

  Adjoint& start_adjoint(std::size_t index) {
    auto adjoint =
        options_.places.locate_errors(index, [&] { return std::make_unique<Adjoint>(*linear_, densities_[index]); });
    StateRecord saved = std::exchange(saved_adjoint_, {});
    if (std::exchange(sequel_.running, "") == options_.quantities[index]) adjoint->restore(std::move(saved));
    sequel_.running = options_.quantities[index];
    return *(adjoint_ = std::move(adjoint));
  }

  Quantity conclude_adjoint(StopReason reason) {
    const std::string expression = std::exchange(sequel_.running, "");
    const Enclosure found = std::exchange(adjoint_, nullptr)->enclosure(reason);
    return {expression, found.interval, reason, found.rigour, found.deviation};
  }

  /// Where a result goes that must not replace --rhs-file, since another try needs that.
  [[nodiscard]] fs::path unfinished_output() const {
    return fs::path(options_.output).replace_extension(".unfinished" + options_.output.extension().string());
  }

  void write_early_result(StopReason reason) {
    if (options_.output.empty()) return;
    has_early_copy_ = output_is_input();
    try {
      write_result(has_early_copy_ ? unfinished_output() : options_.output, solver_, solver_.outcome(reason), run_,
                   findings_);
    } catch (const Error& error) {
      report_.warn(fmt::format("{}; the run goes on", error.what()));
    }
  }

  void finish(const Outcome& outcome) {
    fs::path output = options_.output;
    if (outcome.reason != StopReason::converged && !output.empty() && output_is_input()) {
      output = unfinished_output();
      report_.warn(fmt::format("{} is left as it is, since another try needs it as --rhs-file; the result goes to {}",
                               options_.output.string(), output.string()));
    }
    bool has_result = false;
    keep_going([&] {
      if (!output.empty()) write_result(output, solver_, outcome, run_, findings_);
      has_result = true;
      std::error_code ignored;
      if (has_early_copy_ && output == options_.output && comm_.is_coordinator())
        fs::remove(unfinished_output(), ignored);
    });
    write_text(options_.history, [&] { return history_csv(solver_.history()); });
    Costs costs = gather_costs(comm_);
    costs.seconds = now() - start_time_;
    costs.checkpoints = checkpoints_;
    costs.checkpoint_seconds = checkpoint_seconds_;
    // The summary vouches for the result file.
    if (has_result)
      write_text(options_.summary, [&] { return summary_json(solver_, outcome, run_, findings_, costs); });
    report_.finish(costs, outcome, findings_);
    if (outcome.wall_effect > run_.settings.tolerance) {
      report_.warn(
          fmt::format("an eigenfunction has weight at the walls: moving them out by 1% would lower its eigenvalue by "
                      "an estimated {:.1e} of itself; enlarge --box if it stands for all of space",
                      outcome.wall_effect));
    }
    if (failure_) throw Error(*failure_);
    if (outcome.reason != StopReason::converged) report_.warn(shortfall(outcome.reason, solver_));
  }

  void write_text(const fs::path& path, const std::function<std::string()>& text) {
    const PhaseTimer timer(Phase::files);
    if (!path.empty()) keep_going([&] { on_coordinator(comm_, [&] { write_text_file(path, text()); }); });
  }

  /// Why the run ended early, and what can be done.
  [[nodiscard]] std::string shortfall(StopReason reason, const Iterative& solve) const {
    if (reason == StopReason::rounding_floor) return "--tol is out of reach: " + solve.obstacle();
    if (reason != StopReason::interrupted) {
      std::string option = name_of(reason);
      std::replace(option.begin(), option.end(), '_', '-');
      return fmt::format("--{} was reached before --tol", option);
    }
    std::string stopped = fmt::format("stopped after iteration {}", iterations());
    if (!sequel_.finished.empty()) stopped += fmt::format(" and {} of the quantities", sequel_.finished.size());
    if (!has_checkpoint()) return stopped + "; without --checkpoint the run cannot be continued";
    if (work() != work_at_start_) return stopped + "; continue with --restart auto";
    if (sequel_.idle_runs >= most_idle_runs)
      return fmt::format("{}; {} runs in a row got no further, so raise --max-walltime", stopped, sequel_.idle_runs);
    return stopped + ", where this run began; it needs more time to get further with --restart auto";
  }

  const Communicator& comm_;
  JobOptions options_;
  RunRecord run_;
  std::vector<Source> densities_;
  const JobObserver& report_;
  double start_time_;
  std::function<bool()> stop_requested_;
  std::unique_ptr<Claim> claim_;  // on the coordinator
  FoundCheckpoint found_;
  Solver* linear_ = nullptr;  // the main solve, unless it is for eigenvalues
  std::unique_ptr<MainSolve> main_;
  MainSolve& solver_;
  Sequel sequel_;
  StateRecord saved_adjoint_;  // of the running quantity, until its turn comes
  std::unique_ptr<Adjoint> adjoint_;
  Findings findings_;  // in the order asked for
  bool has_early_copy_ = false;
  std::optional<Error> failure_;
  Work work_at_start_{};
  std::optional<Work> saved_work_;
  int checkpoints_ = 0;
  double checkpoint_seconds_ = 0;
};

}  // namespace

JobResult run_job(const Communicator& comm, JobInput input, const JobObserver& observer) {
  return Job(comm, std::move(input), observer).run();
}

}  // namespace htwave
