// The steps of a job, in their order. All are collective.
#include "api/job.hpp"

#include <utility>

#include "api/advice.hpp"
#include "api/job_findings.hpp"
#include "api/job_validation.hpp"
#include "core/counters.hpp"
#include "core/watch.hpp"
#include "io/atomic_file.hpp"
#include "io/file_lock.hpp"
#include "io/node_stream.hpp"
#include "io/summary.hpp"

namespace htwave {
namespace {

/// How many seconds after a request to stop the last certificate may take.
constexpr double certificate_patience = 4;

/// Takes the texts out of the job, since their matrix may be large.
RunRecord take_record(const Communicator& comm, JobDescription& job, const JobContext& context) {
  RunRecord record{.settings = job.settings, .provenance = {context.command, comm.size()}, .eigenvalues = job.count};
  if (job.problem.evolution) record.until = job.problem.evolution->until;
  if (!job.problem.norm_weight.empty())
    record.norm_weight.formula = job.texts.norm_weight.empty() ? "callable" : job.texts.norm_weight;
  ProblemRecord problem{std::move(job.texts), job.rhs_file.function, job.initial_file.function};
  if (!job.has_callables) record.problem = std::move(problem);
  return record;
}

/// A checkpoint's state is in terms of the weight that its solver chose, and a new choice may depend on the options.
void keep_chosen_norm_weight(const Communicator& comm, JobDescription& job, RunRecord& record,
                             const FoundCheckpoint& found) {
  if (found.path.empty() || !record.problem) return;
  const std::string formula = checkpoint_norm_weight(comm, found.path, *record.problem);
  if (formula.empty()) return;
  comm.together([&] { set_norm_weight(job.problem, formula); });
  record.norm_weight = {formula, true};
}

std::unique_ptr<GoalSolver> set_up(const Communicator& comm, JobDescription& job, const JobContext& context,
                                   RunRecord& record, const FoundCheckpoint& found) {
  Defaults open{job.is_method_open, job.is_tree_open, job.is_order_open,
                [](Problem& problem, std::string_view formula) { set_norm_weight(problem, formula); }};
  const std::optional<Settings> saved = found.path.empty() ? std::nullopt : checkpoint_settings(comm, found.path);
  if (saved && job.goal == Goal::eigen) {
    // The search is repeated, for the states that the run has not come to yet.
    if (std::exchange(open.order, false)) job.settings.order = saved->order;
    if (std::exchange(open.tree, false)) job.settings.tree = saved->tree;
  } else if (!found.path.empty()) {
    job.first_guess = {};
    // A checkpoint of Richardson's goes on with Richardson.
    open.method = open.method && !(saved && saved->method == Method::richardson);
  }
  std::vector<Distribution> distributions =
      context.earlier != nullptr ? context.earlier->distributions : job.problem.distributions;
  std::unique_ptr<GoalSolver> solver;
  oversee_setup(comm, context.limits, "setting up the operator", [&] {
    if (context.earlier == nullptr) keep_chosen_norm_weight(comm, job, record, found);
    solver = context.earlier != nullptr ? context.earlier->for_next_load(job) : make_goal_solver(comm, job, open);
  });
  if (context.earlier != nullptr) record.norm_weight = context.earlier->norm_weight;
  if (const std::string chosen = solver->main().chosen_norm_weight(); !chosen.empty())
    record.norm_weight = {chosen, true};
  solver->norm_weight = record.norm_weight;
  solver->distributions = std::move(distributions);
  job.first_guess = {};
  return solver;
}

void start(JobRun& run, const FoundCheckpoint& found) {
  const MainSolve& main = run.solver.main();
  const std::string advice = run.solver.advise(run.job, run.report);
  run.record.settings = main.settings();
  if (!found.path.empty()) {
    oversee_setup(run.comm, run.context.limits, "reading the checkpoint", [&] { run.checkpoint.restore(found.path); });
    if (!found.warning.empty()) run.report.warn(found.warning);
    run.record.provenance.resumed_from = static_cast<int>(main.history().size());
  }
  run.report.start(run.record, main.dim(), advice);
  if (const std::string cuts = cut_note(run.solver.distributions); !cuts.empty()) run.report.note(cuts);
}

RunControl control_of(JobRun& run) {
  const RunLimits& limits = run.context.limits;
  RunControl control{.deadline = limits.deadline,
                     .stop_requested = limits.stop_requested,
                     .resident_bytes = limits.resident_bytes,
                     .has_closing_work = [&] { return run.solver.main().has_uncertified_iterate(); }};
  if (!run.checkpoint.is_wanted()) return control;
  control.save_every = run.job.checkpoint_every;
  control.save = [&] { run.try_or_warn([&] { run.checkpoint.save(); }); };
  return control;
}

void iterate(JobRun& run, RunLoop& loop) {
  const Activity activity("iterating");
  MainSolve& main = run.solver.main();
  bool has_noted = false;
  run.reason = loop.run(main, [&](const Progress& row) {
    run.report.progress(row);
    if (!has_noted && (has_noted = !main.hindrance().empty()))
      run.report.note("the bound falls slowly, since " + main.hindrance());
  });
  run.is_solved = run.reason == StopReason::converged;
}

void certify_newest(JobRun& run, RunLoop& loop) {
  MainSolve& main = run.solver.main();
  const bool is_cut_short =
      run.is_stopped() || run.reason == StopReason::max_memory || run.reason == StopReason::max_iterations;
  if (!is_cut_short || !main.has_uncertified_iterate()) return;
  run.try_to_finish(
      loop.closing_limits(certificate_patience), "certifying the newest iterate",
      run.job.goal == Goal::eigen ? "the result rests on an earlier iterate" : "the result is an earlier iterate",
      [&] { main.certify_newest(); });
}

void write_text(JobRun& run, const std::filesystem::path& path, const std::function<std::string()>& text) {
  const PhaseTimer timer(Phase::files);
  if (!path.empty()) run.keep_going([&] { on_coordinator(run.comm, [&] { write_text_file(path, text()); }); });
}

void finish(JobRun& run, const Outcome& outcome) {
  const Activity activity("writing the result");
  const MainSolve& main = run.solver.main();
  bool has_result = false;
  run.keep_going([&] {
    run.writer.write_final(main, outcome, run.record, run.findings);
    has_result = true;
  });
  write_text(run, run.job.history, [&] { return history_csv(main.history()); });
  Costs costs = gather_costs(run.comm);
  costs.seconds = now() - run.context.start_time;
  costs.checkpoints = run.checkpoint.saves();
  costs.checkpoint_seconds = run.checkpoint.seconds();
  // The summary vouches for the result file.
  if (has_result)
    write_text(run, run.job.summary, [&] { return summary_json(main, outcome, run.record, run.findings, costs); });
  run.report.finish(run.record, costs, outcome, run.findings);
  if (outcome.wall_effect > run.record.settings.tolerance) run.report.warn(wall_warning(outcome.wall_effect));
  if (const std::string cut = cut_warning(outcome.cut_weight, run.record.settings.tolerance); !cut.empty())
    run.report.warn(cut);
  if (outcome.suspects_missed_state) run.report.warn(missed_state_warning);
  if (run.failure) throw Error(*run.failure);
  if (outcome.reason != StopReason::converged) run.report.warn(run.shortfall(outcome.reason, main));
}

JobEnd end_of(const JobRun& run) {
  if (run.reason == StopReason::converged) return JobEnd::converged;
  const bool continues =
      run.is_stopped() && run.checkpoint.is_wanted() && run.checkpoint.sequel().idle_runs < most_idle_runs;
  return continues ? JobEnd::to_be_continued : JobEnd::at_limit;
}

JobResult run_steps(const Communicator& comm, JobDescription& job, const JobContext& context,
                    const JobObserver& report) {
  {
    const PhaseTimer timer(Phase::setup);
    oversee_setup(comm, context.limits, "reading the problem", [&] { validate_and_open(comm, job); });
  }
  std::optional<Claim> claim;
  if (!job.checkpoint.empty()) on_coordinator(comm, [&] { claim.emplace(job.checkpoint, "--checkpoint"); });
  const FoundCheckpoint found =
      job.restart == Restart::automatic ? find_checkpoint(comm, job.checkpoint) : FoundCheckpoint{job.restart_file};
  RunRecord record = take_record(comm, job, context);
  std::unique_ptr<GoalSolver> solver = set_up(comm, job, context, record, found);

  JobRun run{comm, job, context, report, *solver, record};
  start(run, found);
  RunLoop loop(comm, control_of(run));
  iterate(run, loop);
  if (run.is_stopped()) run.save_last();
  if (job.goal == Goal::solve) run.keep_going([&] { enclose_quantities(run, loop); });
  if (!run.is_stopped()) run.save_last();
  run.keep_going([&] { find_points(run, loop); });
  run.keep_going([&] { certify_newest(run, loop); });
  if (job.goal == Goal::eigen) run.keep_going([&] { examine_states(run, loop); });
  Outcome outcome = solver->main().outcome(run.reason);
  run.reason = outcome.reason;
  if (job.goal == Goal::evolve) record_times(run, outcome);
  finish(run, outcome);
  return {end_of(run), std::move(solver), std::move(outcome), std::move(record), std::move(run.findings)};
}

}  // namespace

RunLimits job_limits(const Communicator& comm, const JobDescription& job, double start_time,
                     std::function<bool()> stop_requested) {
  return {std::move(stop_requested), start_time + job.max_walltime, resident_limit(comm, job.settings.max_memory)};
}

JobResult run_job(const Communicator& comm, JobDescription job, const JobContext& context, const JobObserver& report) {
  return job.places.locate_errors([&] { return run_steps(comm, job, context, report); });
}

}  // namespace htwave
