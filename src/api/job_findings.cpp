#include "api/job_findings.hpp"

#include <fmt/format.h>

#include <algorithm>

#include "core/watch.hpp"
#include "io/node_stream.hpp"

namespace htwave {
namespace {

/// How many seconds after a request to stop the quantities and points may take.
constexpr double findings_patience = 1;
/// Points are found in batches, each twice the one before: they share the work on grids, and a stop costs only the
/// last.
constexpr std::size_t first_points = 8;

/// As messages name it.
std::string option_text(const WantedQuantity& wanted) {
  if (!wanted.face) return fmt::format("--quantity '{}'", wanted.expression);
  const std::string_view prefix = wanted.face->kind == FaceQuantity::Kind::flux ? flux_prefix : face_mean_prefix;
  return fmt::format("{} '{}'", wanted.face->option(), wanted.expression.substr(prefix.size()));
}

void warn_of_width(const JobRun& run, const WantedQuantity& wanted, const std::string& cause) {
  run.report.warn(fmt::format("the interval for {} is wide, since its solve {}", option_text(wanted), cause));
}

/// For --sobol, of indices that are missing or wide.
void warn_of_indices(const JobRun& run, const WantedQuantity& wanted, const Quantity& quantity) {
  if (!run.job.sobol) return;
  if (!quantity.sobol)
    return run.report.warn(
        fmt::format("{} has no Sobol indices, since it depends on the parameters", option_text(wanted)));
  const auto is_wide = [&](const Interval& index) {
    const double width = (index.upper - index.lower).value();
    return width > index_width * run.record.settings.tolerance || width == 1;
  };
  if (run.is_solved && !run.is_stopped() &&
      (std::ranges::any_of(quantity.sobol->first, is_wide) || std::ranges::any_of(quantity.sobol->total, is_wide))) {
    run.report.warn(fmt::format(
        "the Sobol indices of {} are wide, since its variance nearly vanishes, or a limit has ended a tighter solve; "
        "a smaller --tol resolves a smaller variance",
        option_text(wanted)));
  }
}

void warn_of_void(const JobRun& run, const std::string& expression) {
  run.report.warn(
      fmt::format("--quantity '{}' cannot be told from zero in the volume, where it is integrated; for a mean "
                  "next to a face, take a thin layer such as 100*(x1>0.99)",
                  expression));
}

/// One warning serves for all times.
void warn_of_cancellation(const JobRun& run, std::size_t index) {
  std::vector<double> wide;
  for (const TimeRecord& record : run.findings.times) {
    const auto& [lower, upper] = record.quantities[index].interval;
    if (std::max(abs(lower), abs(upper)) * run.record.settings.tolerance < upper - lower) wide.push_back(record.time);
  }
  if (wide.empty()) return;
  run.report.warn(
      fmt::format("the interval for --quantity '{}' is wider than --tol times its value at t = {}{}, since "
                  "the integral nearly cancels, or is far below the product of the norms of its density and of u",
                  run.job.quantities[index].expression, wide[0],
                  wide.size() > 1 ? fmt::format(" and {} more of the stored times", wide.size() - 1) : ""));
}

/// Collective.
Quantity quantity_of(const JobRun& run, const std::string& expression, const Enclosure& found, StopReason reason) {
  Quantity quantity{expression, found.interval, reason, found.rigour, found.deviation};
  if (run.job.sobol) quantity.sobol = found.sobol;
  quantity.variable = found.variable;
  if (quantity.variable)
    quantity.variable->function = replicated(run.solver.main().tree(), quantity.variable->function);
  return quantity;
}

/// Solves for the running quantity, and ends it.
void solve_quantity(JobRun& run, RunLoop& loop, const WantedQuantity& wanted, Adjoint& adjoint) {
  const std::string& expression = wanted.expression;
  const StopReason own = run.is_stopped() ? run.reason : loop.run(adjoint);
  if (own == StopReason::interrupted) run.stop();
  const bool is_short = run.is_solved && !run.is_stopped() && own != StopReason::converged;
  const std::string cause = is_short ? run.shortfall(own, adjoint) : "";
  const Enclosure found = run.checkpoint.end_quantity()->enclosure(own);
  const Quantity quantity =
      quantity_of(run, expression, found, found.is_void && run.is_solved ? StopReason::converged : own);
  run.findings.quantities.push_back(quantity);
  if (run.is_stopped()) {
    ++run.rough_quantities;
  } else {
    run.checkpoint.add_finished(quantity);
  }
  if (found.is_void) {
    warn_of_void(run, expression);
  } else if (is_short) {
    warn_of_width(run, wanted, "fell short: " + cause);
  }
  warn_of_indices(run, wanted, quantity);
}

std::string lack_of_quantities(const std::vector<WantedQuantity>& wanted, std::size_t first) {
  const std::size_t later = wanted.size() - first - 1;
  return fmt::format("the result lacks {}{}", option_text(wanted[first]),
                     later > 0 ? fmt::format(" and the {} after it", later) : "");
}

}  // namespace

void enclose_quantities(JobRun& run, RunLoop& loop) {
  const std::size_t count = run.job.quantities.size();
  for (std::size_t index = 0; index < count; ++index) {
    const WantedQuantity& wanted = run.job.quantities[index];
    const std::vector<Quantity>& finished = run.checkpoint.sequel().finished;
    const auto old = std::ranges::find(finished, wanted.expression, &Quantity::expression);
    if (old != finished.end() && !(run.job.sobol && old->deviation && !old->sobol)) {
      Quantity& quantity = run.findings.quantities.emplace_back(*old);
      if (!run.job.sobol) quantity.sobol.reset();
      if (run.is_solved && old->reason != StopReason::converged) warn_of_width(run, wanted, "fell short");
      warn_of_indices(run, wanted, quantity);
      continue;
    }
    run.checkpoint.drop_finished(wanted.expression);
    if (!run.is_stopped() && run.checkpoint.has_unsaved_work()) loop.save();
    const std::string name = fmt::format("quantity {} of {}", index + 1, count);
    const std::string loss = lack_of_quantities(run.job.quantities, index);
    Adjoint* adjoint = nullptr;
    const auto start = [&] {
      const auto make = [&] { return run.solver.adjoint(wanted, run.job.sobol ? Detail::indices : Detail::deviation); };
      adjoint = &run.checkpoint.start_quantity(
          wanted.expression, run.job.places.locate_errors(wanted.face ? std::nullopt : std::optional(index), make));
    };
    if (!run.try_to_finish(loop.closing_limits(findings_patience), "fitting " + name, loss, start)) return;
    const Activity activity("solving for " + name);
    solve_quantity(run, loop, wanted, *adjoint);
  }
}

void find_points(JobRun& run, RunLoop& loop) {
  const std::span<const Vector> points = run.job.points;
  for (std::size_t done = 0; done < points.size(); done = run.findings.points.size()) {
    const std::span<const Vector> batch = points.subspan(done, std::min(done + first_points, points.size() - done));
    const std::string activity = fmt::format("finding u at points {} to {}", done + 1, done + batch.size());
    const std::string loss =
        fmt::format("the result lacks the last {} of {} points", points.size() - done, points.size());
    const RunLimits limits = loop.closing_limits(run.is_stopped() ? findings_patience : 0);
    std::vector<PointValue> values;
    if (!run.try_to_finish(limits, activity, loss, [&] { values = run.solver.point_values(batch); })) return;
    for (std::size_t k = 0; k < batch.size(); ++k) {
      run.findings.points.push_back({batch[k], values[k]});
      if (abs(values[k].value) * run.record.settings.tolerance < values[k].error)
        run.report.warn(fmt::format("--point {} has an estimated error above --tol times its value", done + k + 1));
    }
  }
}

void examine_states(JobRun& run, RunLoop& loop) {
  StateFindings& found = run.findings.states;
  run.try_briefly(loop.closing_limits(findings_patience), "assigning the states", "the result lacks the assignments",
                  [&] { found.assignments = run.solver.assignments(); });
  const std::vector<WantedQuantity>& wanted = run.job.quantities;
  for (std::size_t index = 0; index < wanted.size(); ++index) {
    const std::string activity = fmt::format("finding the matrix of quantity {} of {}", index + 1, wanted.size());
    StateMatrix matrix{wanted[index].expression};
    const auto find = [&] {
      matrix.values =
          run.job.places.locate_errors(index, [&] { return run.solver.matrix(wanted[index].density.terms); });
    };
    if (!run.try_to_finish(loop.closing_limits(findings_patience), activity, lack_of_quantities(wanted, index), find))
      return;
    found.matrices.push_back(std::move(matrix));
  }
}

void record_times(JobRun& run, const Outcome& outcome) {
  const std::vector<WantedQuantity>& wanted = run.job.quantities;
  for (const Snapshot& snapshot : outcome.times) {
    TimeRecord record{snapshot.time, snapshot.error_upper, snapshot.error_estimate, snapshot.integral,
                      snapshot.max_rank};
    for (std::size_t index = 0; index < wanted.size(); ++index) {
      const Enclosure& found = snapshot.quantities.at(index);
      record.quantities.push_back(quantity_of(run, wanted[index].expression, found, found.reason));
    }
    run.findings.quantities = record.quantities;
    run.findings.times.push_back(std::move(record));
  }
  for (std::size_t index = 0; index < wanted.size(); ++index) {
    const auto is_void = [&](const Snapshot& snapshot) { return snapshot.quantities[index].is_void; };
    if (std::ranges::all_of(outcome.times, is_void)) {
      warn_of_void(run, wanted[index].expression);
    } else if (run.is_solved) {
      warn_of_cancellation(run, index);
    }
    warn_of_indices(run, wanted[index], run.findings.quantities[index]);
  }
}

}  // namespace htwave
