#include "api/job.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "api/advice.hpp"
#include "api/result_writer.hpp"
#include "api/run_loop.hpp"
#include "core/fail.hpp"
#include "core/watch.hpp"
#include "io/atomic_file.hpp"
#include "io/checkpoint.hpp"
#include "io/file_lock.hpp"
#include "io/node_stream.hpp"
#include "solver/adjoint.hpp"
#include "solver/eigen_solver.hpp"

namespace htwave {
namespace {

namespace fs = std::filesystem;

// How many seconds after a request to stop the quantities and points may take, and the last certificate.
constexpr double findings_patience = 1;
constexpr double certificate_patience = 4;
/// Points are found in batches, each twice the one before: they share the work on grids, and a stop costs only the
/// last.
constexpr std::size_t first_points = 8;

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
        limits_(std::move(input.limits)),
        claim_(claim_checkpoint()),
        found_(find_restart()),
        main_(set_up(input)),
        solver_(*main_) {}

  JobResult run() {
    const std::string advice =
        linear_ != nullptr ? advise_on_method(*linear_, run_.settings, options_.defaults, report_) : "";
    run_.settings = solver_.settings();
    if (!found_.path.empty()) oversee_setup(comm_, limits_, "reading the checkpoint", [&] { restart(); });
    report_.start(run_, solver_.dim(), advice);
    RunLoop loop(comm_, control());
    iterate(loop);
    if (is_stopped()) save_last();
    keep_going([&] { enclose_quantities(loop); });
    if (!is_stopped()) save_last();
    keep_going([&] { find_points(loop); });
    keep_going([&] { certify_newest(loop); });
    Outcome outcome = solver_.outcome(reason_);
    finish(outcome);
    const bool continues = is_stopped() && has_checkpoint() && sequel_.idle_runs < most_idle_runs;
    const JobEnd end =
        reason_ == StopReason::converged ? JobEnd::converged : (continues ? JobEnd::to_be_continued : JobEnd::at_limit);
    return {end, std::move(main_), std::move(outcome), std::move(run_), std::move(findings_)};
  }

 private:
  /// The iterations of the main solve, the finished quantities, and the iterations of the running one.
  using Work = std::array<std::size_t, 3>;
  [[nodiscard]] Work work() const {
    return {solver_.history().size(), sequel_.finished.size(),
            (adjoint_ ? adjoint_->history() : saved_adjoint_.history).size()};
  }

  [[nodiscard]] std::unique_ptr<MainSolve> set_up(JobInput& input) {
    std::unique_ptr<MainSolve> solver;
    const Defaults open = defaults();
    oversee_setup(comm_, limits_, "setting up the operator", [&] {
      solver = make_solver(std::move(input.problem), input.earlier, open);
      if (linear_ == nullptr) return;
      linear_->check_points(options_.points);
      const Activity activity("certifying --first-guess");
      if (input.first_guess && found_.path.empty()) linear_->guess(*input.first_guess);
    });
    return solver;
  }

  [[nodiscard]] std::unique_ptr<MainSolve> make_solver(Problem problem, const Solver* earlier, Defaults open) {
    if (run_.eigenvalues > 0)
      return std::make_unique<EigenSolver>(comm_, std::move(problem), run_.eigenvalues, run_.settings, open);
    auto solver = earlier != nullptr ? std::make_unique<Solver>(*earlier, std::move(problem.rhs))
                                     : std::make_unique<Solver>(comm_, std::move(problem), run_.settings, open);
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
    if (run_.eigenvalues > 0) return options_.defaults;
    const bool is_open = options_.defaults.method &&
                         (found_.path.empty() || checkpoint_method(comm_, found_.path) != Method::richardson);
    return {is_open, options_.defaults.tree};
  }

  void restart() {
    Checkpoint saved = read_checkpoint(found_.path, solver_.tree(), run_);
    solver_.restore(std::move(saved.state));
    sequel_ = std::move(saved.sequel);
    saved_adjoint_ = std::move(saved.adjoint);
    work_at_start_ = work();
    idle_runs_at_start_ = sequel_.idle_runs;
    if (!found_.warning.empty()) report_.warn(found_.warning);
    run_.provenance.resumed_from = iterations();
  }

  RunControl control() {
    RunControl control{.deadline = limits_.deadline,
                       .stop_requested = limits_.stop_requested,
                       .resident_bytes = limits_.resident_bytes,
                       .has_closing_work = [&] { return solver_.has_uncertified_iterate(); }};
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
    const Activity activity("writing the checkpoint");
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

  void iterate(RunLoop& loop) {
    const Activity activity("iterating");
    bool has_noted = false;
    reason_ = loop.run(solver_, [&](const Progress& row) {
      report_.progress(row);
      if (!has_noted && (has_noted = !solver_.hindrance().empty()))
        report_.note("the bound falls slowly, since " + solver_.hindrance());
    });
    is_solved_ = reason_ == StopReason::converged;
  }

  [[nodiscard]] bool is_stopped() const { return reason_ == StopReason::interrupted; }

  /// The checkpoint that the next run starts from.
  void save_last() {
    has_gained_ = work() != work_at_start_;
    const bool is_idle = is_stopped() && comm_.max(limits_.stop_requested() ? 1 : 0) == 0 && !has_gained_;
    sequel_.idle_runs = is_idle ? idle_runs_at_start_ + 1 : 0;
    if (has_checkpoint() && (saved_work_ != work() || is_idle)) keep_going([&] { save(); });
  }

  /// Notes a stop after the main solve. Nothing that follows it reaches the checkpoint.
  void stop() {
    if (std::exchange(reason_, StopReason::interrupted) != StopReason::interrupted) save_last();
  }

  /// Does work that the result can do without, and says whether it got done. If a limit ends it, that limit becomes the
  /// run's reason, and a warning names the `loss`.
  bool try_to_finish(const RunLimits& limits, const std::string& activity, const std::string& loss,
                     const std::function<void()>& work) {
    write_early_result();
    try {
      oversee(comm_, limits, activity, work);
      return true;
    } catch (const Error& error) {
      if (error.kind() != Error::Kind::interrupted && error.kind() != Error::Kind::memory) throw;
      report_.warn(fmt::format("{}: {}", loss, error.what()));
      if (error.kind() == Error::Kind::interrupted) stop();
      if (reason_ == StopReason::converged) reason_ = StopReason::max_memory;
      return false;
    }
  }

  /// After a stop a quantity gets no solve of its own, and its interval follows from the bound alone.
  void enclose_quantities(RunLoop& loop) {
    const std::size_t count = densities_.size();
    for (std::size_t index = 0; index < count; ++index) {
      const std::string& expression = options_.quantities[index];
      const auto finished = std::ranges::find(sequel_.finished, expression, &Quantity::expression);
      if (finished != sequel_.finished.end()) {
        findings_.quantities.push_back(*finished);
        if (is_solved_ && finished->reason != StopReason::converged) warn_of_width(*finished, "fell short");
        continue;
      }
      if (!is_stopped() && work() != work_at_start_ && work() != saved_work_) loop.save();
      const std::string name = fmt::format("quantity {} of {}", index + 1, count);
      const std::string loss =
          fmt::format("the result lacks --quantity '{}'{}", expression,
                      index + 1 < count ? fmt::format(" and the {} after it", count - index - 1) : "");
      if (!try_to_finish(loop.closing_limits(findings_patience), "fitting " + name, loss,
                         [&] { start_adjoint(index); }))
        break;
      const Activity activity("solving for " + name);
      const StopReason own = is_stopped() ? reason_ : loop.run(*adjoint_);
      if (own == StopReason::interrupted) stop();
      const std::string cause =
          is_solved_ && !is_stopped() && own != StopReason::converged ? shortfall(own, *adjoint_) : "";
      findings_.quantities.push_back(conclude_adjoint(own));
      if (!is_stopped()) sequel_.finished.push_back(findings_.quantities.back());
      if (!cause.empty() && findings_.quantities.back().reason != StopReason::converged)
        warn_of_width(findings_.quantities.back(), "fell short: " + cause);
      rough_quantities_ += is_stopped() ? 1 : 0;
    }
  }

  void find_points(RunLoop& loop) {
    const std::span<const Vector> points = options_.points;
    for (std::size_t done = 0; done < points.size(); done = findings_.points.size()) {
      const std::span<const Vector> batch = points.subspan(done, std::min(done + first_points, points.size() - done));
      const std::string activity = fmt::format("finding u at points {} to {}", done + 1, done + batch.size());
      const std::string loss =
          fmt::format("the result lacks the last {} of {} points", points.size() - done, points.size());
      const RunLimits limits = loop.closing_limits(is_stopped() ? findings_patience : 0);
      std::vector<PointValue> values;
      if (!try_to_finish(limits, activity, loss, [&] { values = linear_->point_values(batch); })) return;
      for (std::size_t k = 0; k < batch.size(); ++k) {
        findings_.points.push_back({batch[k], values[k]});
        if (abs(values[k].value) * run_.settings.tolerance < values[k].error)
          report_.warn(fmt::format("--point {} has an estimated error above --tol times its value", done + k + 1));
      }
    }
  }

  void certify_newest(RunLoop& loop) {
    if ((!is_stopped() && reason_ != StopReason::max_memory) || !solver_.has_uncertified_iterate()) return;
    try_to_finish(loop.closing_limits(certificate_patience), "certifying the newest iterate",
                  "the result is an earlier iterate", [&] { solver_.certify_newest(); });
  }

  void warn_of_width(const Quantity& quantity, const std::string& cause) const {
    report_.warn(
        fmt::format("the interval for --quantity '{}' is wide, since its solve {}", quantity.expression, cause));
  }

  void start_adjoint(std::size_t index) {
    auto adjoint =
        options_.places.locate_errors(index, [&] { return std::make_unique<Adjoint>(*linear_, densities_[index]); });
    if (sequel_.running == options_.quantities[index]) adjoint->restore(saved_adjoint_);
    saved_adjoint_ = {};
    sequel_.running = options_.quantities[index];
    adjoint_ = std::move(adjoint);
  }

  Quantity conclude_adjoint(StopReason reason) {
    const std::string expression = std::exchange(sequel_.running, "");
    const Enclosure found = std::exchange(adjoint_, nullptr)->enclosure(reason);
    if (found.is_void) {
      report_.warn(
          fmt::format("--quantity '{}' cannot be told from zero in the volume, where it is integrated; for a mean "
                      "next to a face, take a thin layer such as 100*(x1>0.99)",
                      expression));
    }
    return {expression, found.interval, found.is_void && is_solved_ ? StopReason::converged : reason, found.rigour,
            found.deviation};
  }

  /// Puts the solve on disk before any further work on it.
  void write_early_result() {
    if (!writer_.wants_early_result()) return;
    try {
      writer_.write_early(solver_, solver_.outcome(reason_), run_, findings_);
    } catch (const Error& error) {
      report_.warn(fmt::format("{}; the run goes on", error.what()));
    }
  }

  void finish(const Outcome& outcome) {
    const Activity activity("writing the result");
    bool has_result = false;
    keep_going([&] {
      writer_.write_final(solver_, outcome, run_, findings_);
      has_result = true;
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
    if (outcome.wall_effect > run_.settings.tolerance) report_.warn(wall_warning(outcome.wall_effect));
    if (failure_) throw Error(*failure_);
    if (outcome.reason != StopReason::converged) report_.warn(shortfall(outcome.reason, solver_));
  }

  void write_text(const fs::path& path, const std::function<std::string()>& text) {
    const PhaseTimer timer(Phase::files);
    if (!path.empty()) keep_going([&] { on_coordinator(comm_, [&] { write_text_file(path, text()); }); });
  }

  /// Why the run ended early, and what can be done.
  [[nodiscard]] std::string shortfall(StopReason reason, const Iterative& solve) const {
    if (reason == StopReason::rounding_floor || reason == StopReason::stalled)
      return "--tol is out of reach: " + solve.obstacle();
    const std::string hindrance = solve.hindrance();
    const StopFacts facts{.was_solved = is_solved_ && reason == reason_,
                          .iterations = iterations(),
                          .finished_quantities = sequel_.finished.size(),
                          .rough_quantities = rough_quantities_,
                          .has_checkpoint = has_checkpoint(),
                          .has_gained = has_gained_,
                          .idle_runs = sequel_.idle_runs};
    return describe_stop(reason, facts) + (hindrance.empty() ? "" : "; the bound falls slowly, since " + hindrance);
  }

  const Communicator& comm_;
  JobOptions options_;
  RunRecord run_;
  std::vector<Source> densities_;
  const JobObserver& report_;
  ResultWriter writer_{comm_, options_, report_};
  double start_time_;
  RunLimits limits_;
  std::unique_ptr<Claim> claim_;  // on the coordinator
  FoundCheckpoint found_;
  Solver* linear_ = nullptr;  // the main solve, unless it is for eigenvalues
  std::unique_ptr<MainSolve> main_;
  MainSolve& solver_;
  Sequel sequel_;
  StateRecord saved_adjoint_;  // of the running quantity, until its turn comes
  std::unique_ptr<Adjoint> adjoint_;
  Findings findings_;       // in the order asked for
  bool is_solved_ = false;  // the main solve has met the tolerance
  std::optional<Error> failure_;
  Work work_at_start_{};
  int idle_runs_at_start_ = 0;
  bool has_gained_ = false;                    // the last checkpoint is ahead of the one that the run began with
  StopReason reason_ = StopReason::converged;  // of the run so far
  std::optional<Work> saved_work_;
  int rough_quantities_ = 0;  // whose solves a stop has cut short or prevented
  int checkpoints_ = 0;
  double checkpoint_seconds_ = 0;
};

}  // namespace

JobResult run_job(const Communicator& comm, JobInput input, const JobObserver& observer) {
  return Job(comm, std::move(input), observer).run();
}

}  // namespace htwave
