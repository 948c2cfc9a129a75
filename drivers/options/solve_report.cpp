#include "options/solve_report.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <cstdio>
#include <utility>

#include "htwave/version.hpp"
#include "options/level_tables.hpp"
#include "options/quantity_text.hpp"
#include "options/time_tables.hpp"
#include "text/number_text.hpp"

namespace htwave {
namespace {

constexpr int bound_digits = 3;
constexpr int eigenvalue_digits = 15;
constexpr int value_digits = 13;

constexpr int unthinned_rows = 30;
constexpr double row_seconds = 0.5;  // between the later ones
constexpr double longest_silence = 4;

std::string table_row(const auto&... cells) {
  return fmt::format("{:>9} {:>12} {:>10} {:>5} {:>12} {:>12} {:>5} {:>9}", cells...);
}

std::string slab_row(const auto&... cells) {
  return fmt::format("{:>6} {:>4} {:>11} {:>12} {:>10} {:>5} {:>12} {:>5} {:>9}", cells...);
}

std::string goal_text(const RunRecord& run) {
  if (run.until > 0) return fmt::format("evolution to t = {}", run.until);
  return run.eigenvalues > 0 ? "eigenvalues" : name_of(run.settings.method);
}

std::string bound_text(const RunRecord& run, const Outcome& outcome) {
  const std::string upper = to_text(outcome.error_upper, bound_digits, Rounding::up);
  if (!outcome.eigenvalues.empty()) return "relative width at most " + upper;
  if (outcome.times.empty())
    return "relative energy error in " + enclosure_text({outcome.error_lower, outcome.error_upper}, bound_digits);
  const double time = outcome.times.back().time;
  return fmt::format("relative L2 error at most {} at {}t = {}{}", upper,
                     outcome.times.size() > 1 ? "the stored times up to " : "", time,
                     time < run.until ? fmt::format(" of {}", run.until) : "");
}

}  // namespace

std::string enclosure_text(const Interval& interval, int digits) {
  return fmt::format("[{}, {}]", to_text(interval.lower, digits, Rounding::down),
                     to_text(interval.upper, digits, Rounding::up));
}

std::string eigenvalue_text(const Eigenvalue& eigenvalue) {
  return fmt::format("in {}, {}", enclosure_text({eigenvalue.lower, eigenvalue.upper}, eigenvalue_digits),
                     proof_text(eigenvalue.proven));
}

std::string proof_text(bool is_proven) { return is_proven ? "proven" : "if no eigenvalue was missed"; }

std::string growth_text(double rate) { return to_text(rate, bound_digits, Rounding::up); }

Report::Report(const Communicator& comm, bool quiet)
    : prints_(comm.is_coordinator()), quiet_(quiet), heartbeat_([this] {
        static_cast<void>(failure_of([&] {
          const std::scoped_lock lock(mutex_);
          activity_ = Activity::current();
          pulse();
        }));
      }) {}

void Report::print_line(const std::string& text) const {
  std::puts(text.c_str());
  std::fflush(stdout);
}

void Report::print_warning(const std::string& message) const {
  std::fprintf(stderr, "htwave: warning: %s\n", message.c_str());
}

void Report::line(const std::string& text) const {
  if (!is_heard()) return;
  const std::scoped_lock lock(mutex_);
  release_row();
  last_line_ = now();
  print_line(text);
}

void Report::release_row() const {
  if (const std::optional<std::string> row = std::exchange(held_row_, std::nullopt)) line(*row);
}

void Report::pulse() const {
  if (!is_heard()) return;
  const std::scoped_lock lock(mutex_);
  if (rows_ <= unthinned_rows || now() - last_line_ >= row_seconds) release_row();
  if (now() - last_line_ >= longest_silence) line(fmt::format("still {} after {:.0f} s", activity_, now() - start_));
}

void Report::note(const std::string& text) const { line("note: " + text); }

void Report::warn(const std::string& message) const {
  if (prints_) print_warning(message);
}

void Report::start(const RunRecord& run, int dim, const std::string& advice) const {
  for (const std::string& warning : input_warnings_) warn(warning);
  const Provenance& provenance = run.provenance;
  line(fmt::format("htwave {}: dimension {}, tolerance {}, {} on {} process{}", HTWAVE_VERSION, dim,
                   run.settings.tolerance, goal_text(run), provenance.processes,
                   provenance.processes == 1 ? "" : "es"));
  if (!advice.empty()) note(advice);
  if (provenance.resumed_from > 0) line(fmt::format("resuming after iteration {}", provenance.resumed_from));
  const std::scoped_lock lock(mutex_);
  has_slabs_ = run.until > 0;
  if (has_slabs_)
    return line(slab_row("slab", "pass", "t", "error bound", "estimate", "rank", "coefficients", "level", "seconds"));
  line(table_row("iteration", run.eigenvalues > 0 ? "width" : "error bound",
                 run.eigenvalues > 0 ? "predicted" : "residual", "rank", "intermediate", "coefficients", "level",
                 "seconds"));
}

void Report::progress(const Progress& row) const {
  const std::scoped_lock lock(mutex_);
  ++rows_;
  const std::string bound = to_text(row.error_upper, bound_digits, Rounding::up);
  const std::string seconds = fmt::format("{:.2f}", row.seconds);
  held_row_ =
      has_slabs_ ? slab_row(row.iteration, row.outer, fmt::format("{:.5g}", row.time), bound,
                            fmt::format("{:.2e}", row.estimate), row.max_rank, row.coefficients, row.max_level, seconds)
                 : table_row(row.iteration, bound, fmt::format("{:.2e}", row.residual), row.max_rank,
                             row.max_intermediate_rank, row.coefficients, row.max_level, seconds);
  pulse();
}

void Report::timings(const Costs& costs) const {
  const auto row = [&](std::string_view name, double seconds) {
    line(fmt::format("{:<20} {:>9.3f} {:>5.0f}%", name, seconds, 100 * seconds / costs.seconds));
  };
  line(fmt::format("\n{:<20} {:>9} {:>6}", "phase (process 0)", "seconds", "share"));
  for (std::size_t phase = 0; phase < phase_names.size(); ++phase) {
    row(phase_names[phase], costs.processes[0].seconds[phase]);
  }
  row("total", costs.seconds);
}

void Report::quantity_lines(const std::vector<Quantity>& quantities) const {
  for (const Quantity& quantity : quantities) {
    line(fmt::format("{} in {}", quantity_name(quantity), enclosure_text(quantity.interval, value_digits)));
    if (quantity.deviation)
      line(fmt::format("  its standard deviation in {}", enclosure_text(*quantity.deviation, value_digits)));
    for (const std::string& text : index_table(quantity)) line(text);
  }
}

void Report::explain_bound(const RunRecord& run, const Outcome& outcome, const Findings& findings) const {
  if (weakest(outcome.rigour, findings.quantities) != Rigour::enclosed)
    line(
        "the error of the data is estimated, not enclosed, for callables, and next to points where a formula has no "
        "bound");
  if (outcome.norm_shift > 0) {
    line(fmt::format("with these Dirichlet data the energy is no norm; errors are in that of the operator plus {}",
                     outcome.norm_shift));
  }
  if (!outcome.proven) return;
  line(
      fmt::format("the norm's weight is {}{}", run.norm_weight.is_chosen ? "chosen as " : "", run.norm_weight.formula));
  if (outcome.times.empty()) {
    line("the symmetric part of the operator is coercive, " + proof_text(*outcome.proven));
  } else {
    line(fmt::format("errors grow at most like exp({} t), {}", growth_text(outcome.growth_rate),
                     proof_text(*outcome.proven)));
  }
  if (!*outcome.proven) line("that rests on computed eigenvalues; the bounds fail if the search overlooked a state");
}

void Report::finish(const RunRecord& run, const Costs& costs, const Outcome& outcome, const Findings& findings) const {
  timings(costs);
  line("");
  for (const std::string& row : level_tables(outcome.eigenvalues, findings.states)) line(row);
  for (const std::string& row : time_tables(findings.times)) line(row);
  if (outcome.eigenvalues.empty() && outcome.times.empty()) {
    line(fmt::format("integral of the result: {}", to_text(outcome.integral, value_digits)));
    line(fmt::format("energy {} in {}", outcome.proven ? "a(u, weight u)" : "f(u)",
                     enclosure_text(outcome.energy, value_digits)));
  }
  for (std::size_t k = 0; k < outcome.eigenvalues.size(); ++k)
    line(fmt::format("eigenvalue {} {}", k + 1, eigenvalue_text(outcome.eigenvalues[k])));
  if (!std::ranges::all_of(outcome.eigenvalues, &Eigenvalue::proven))
    line("the upper ends are proven; a lower end that is not marked so fails if the search overlooked a state");
  if (findings.times.size() < 2) quantity_lines(findings.quantities);
  for (std::size_t k = 0; k < findings.points.size(); ++k) {
    const PointValue& found = findings.points[k].found;
    line(fmt::format("u at point {} is {}, with an estimated error of {}", k + 1, to_text(found.value, value_digits),
                     to_text(found.error, 2, Rounding::up)));
  }
  explain_bound(run, outcome, findings);
  line(fmt::format("{}: {}, rank {}", name_of(outcome.reason), bound_text(run, outcome), outcome.max_rank));
}

}  // namespace htwave
