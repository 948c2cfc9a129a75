#include "api/job_run.hpp"

#include <fmt/format.h>

#include <utility>

#include "api/advice.hpp"

namespace htwave {

std::string JobRun::shortfall(StopReason own, const Iterative& solve) const {
  const bool is_early = !findings.times.empty() && findings.times.back().time < record.until;
  const std::string reach =
      is_early ? fmt::format("the result ends at t = {}, short of --until: ", findings.times.back().time) : "";
  if (own == StopReason::rounding_floor || own == StopReason::stalled)
    return reach + "--tol is out of reach: " + solve.obstacle();
  const std::string hindrance = solve.hindrance();
  const StopFacts facts{.was_solved = is_solved && own == reason,
                        .iterations = solver.main().history().size(),
                        .finished_quantities = checkpoint.sequel().finished.size(),
                        .rough_quantities = rough_quantities,
                        .has_checkpoint = checkpoint.is_wanted(),
                        .has_gained = checkpoint.has_gained(),
                        .idle_runs = checkpoint.sequel().idle_runs};
  return reach + describe_stop(own, facts) + (hindrance.empty() ? "" : "; the bound falls slowly, since " + hindrance);
}

void JobRun::try_or_warn(const std::function<void()>& step) {
  try {
    step();
  } catch (const Error& error) {
    report.warn(fmt::format("{}; the run goes on", error.what()));
  }
}

void JobRun::keep_going(const std::function<void()>& step) {
  try {
    step();
  } catch (const Error& error) {
    if (failure) report.warn(error.what());
    if (!failure) failure = error;
  }
}

bool JobRun::try_to_finish(const RunLimits& limits, const std::string& activity, const std::string& loss,
                           const std::function<void()>& work) {
  if (writer.wants_early_result())
    try_or_warn([&] { writer.write_early(solver.main(), solver.main().outcome(reason), record, findings); });
  return try_briefly(limits, activity, loss, work);
}

bool JobRun::try_briefly(const RunLimits& limits, const std::string& activity, const std::string& loss,
                         const std::function<void()>& work) {
  try {
    oversee(comm, limits, activity, work);
    return true;
  } catch (const Error& error) {
    if (error.kind() != Error::Kind::interrupted && error.kind() != Error::Kind::memory) throw;
    report.warn(fmt::format("{}: {}", loss, error.what()));
    if (error.kind() == Error::Kind::interrupted) stop();
    if (reason == StopReason::converged) reason = StopReason::max_memory;
    return false;
  }
}

void JobRun::save_last() {
  const bool is_timed_out = is_stopped() && comm.max(context.limits.stop_requested() ? 1 : 0) == 0;
  keep_going([&] { checkpoint.save_last(is_timed_out); });
}

void JobRun::stop() {
  if (std::exchange(reason, StopReason::interrupted) != StopReason::interrupted) save_last();
}

}  // namespace htwave
