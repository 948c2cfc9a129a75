// The members of the public Result.
#include <algorithm>
#include <map>
#include <utility>

#include "api/library_parts.hpp"
#include "api/run_loop.hpp"
#include "core/fail.hpp"
#include "core/floating_point.hpp"
#include "evaluation/spread_value.hpp"
#include "io/node_stream.hpp"
#include "io/stored_times.hpp"
#include "problem/validation.hpp"

namespace htwave {
namespace {

Statistics statistics_of(const Communicator& comm, const JobResult& job, WantedQuantity wanted, Detail detail) {
  const StandardArithmetic arithmetic;
  require_running_mpi();
  check_when_read(wanted.density.stored, "--quantity");
  const std::unique_ptr<Adjoint> adjoint = job.solver->adjoint(wanted, detail);
  Enclosure found = adjoint->enclosure(RunLoop(comm, {}).run(*adjoint));
  return {found.interval, found.deviation, std::move(found.sobol)};
}

}  // namespace

View Result::Parts::rows_of(std::span<const double> points) {
  require_running_mpi();
  const Tree& tree = job->solver->main().tree();
  if (comm->max(evaluator ? 0 : 1) > 0) {
    const StoredFunction whole = replicated(tree, function());
    comm->together([&] { evaluator.emplace(whole); });
  }
  comm->together([&] {
    if (points.size() % tree.dim() != 0)
      refuse("values: {} numbers are no whole points of {} coordinates", points.size(), tree.dim());
    for (Size k = 0; k < std::ssize(points); ++k) {
      const auto [lower, upper] = evaluator->side(static_cast<int>(k % tree.dim()));
      if (!(points[k] >= lower && points[k] <= upper))
        refuse("values: points[{}] = {} lies outside the box's side {}:{}", k, points[k], lower, upper);
    }
  });
  return {points.data(), std::ssize(points) / tree.dim(), tree.dim(), tree.dim()};
}

std::span<const TimeRecord> Result::Parts::times(std::string_view member) const {
  const std::span<const TimeRecord> all = job->findings.times;
  if (all.empty()) refuse("{}: the result is not one of an evolution", member);
  return time ? all.subspan(*time, 1) : all;
}

Result::Result(std::shared_ptr<Parts> parts) : parts_(std::move(parts)) {}
Result::Result(Result&&) noexcept = default;
Result& Result::operator=(Result&&) noexcept = default;
Result::~Result() = default;

StopReason Result::reason() const { return parts_->job->outcome.reason; }

double Result::error_lower() const { return parts_->job->outcome.error_lower; }

double Result::error_upper() const {
  return parts_->time ? parts_->job->findings.times[*parts_->time].error_upper : parts_->job->outcome.error_upper;
}

Scaled Result::integral() const {
  return parts_->time ? parts_->job->findings.times[*parts_->time].integral : parts_->job->outcome.integral;
}

double Result::norm_shift() const { return parts_->job->outcome.norm_shift; }
Interval Result::energy() const { return parts_->job->outcome.energy; }

const std::vector<Progress>& Result::history() const { return parts_->job->solver->main().history(); }

const std::string& Result::norm_weight() const { return parts_->job->run.norm_weight.formula; }

bool Result::proven() const { return parts_->job->outcome.proven.value_or(true); }

std::vector<double> Result::times() const {
  std::vector<double> times;
  if (parts_->job->findings.times.empty()) return times;
  for (const TimeRecord& record : parts_->times("times")) times.push_back(record.time);
  return times;
}

Result Result::at(double time) const {
  const StandardArithmetic arithmetic;
  const std::size_t index = parts_->time.value_or(0) + time_index(parts_->times("at"), time, "at");
  return Result(std::make_shared<Parts>(Parts{parts_->comm, parts_->job, index}));
}

double Result::error_estimate() const {
  return std::ranges::max_element(parts_->times("error_estimate"), {}, &TimeRecord::error_estimate)->error_estimate;
}

double Result::growth_rate() const {
  static_cast<void>(parts_->times("growth_rate"));
  return parts_->job->outcome.growth_rate;
}

std::vector<Interval> Result::quantities() const {
  std::vector<Interval> intervals;
  for (const Quantity& quantity : parts_->times("quantities").back().quantities) intervals.push_back(quantity.interval);
  return intervals;
}

std::vector<std::optional<Interval>> Result::deviations() const {
  std::vector<std::optional<Interval>> intervals;
  for (const Quantity& quantity : parts_->times("deviations").back().quantities)
    intervals.push_back(quantity.deviation);
  return intervals;
}

std::vector<std::optional<SobolIndices>> Result::sobol() const {
  static_cast<void>(parts_->times("sobol"));
  const std::vector<Snapshot>& all = parts_->job->outcome.times;
  std::vector<std::optional<SobolIndices>> indices;
  for (const Enclosure& found : all[parts_->time.value_or(all.size() - 1)].quantities) indices.push_back(found.sobol);
  return indices;
}

const std::vector<Eigenvalue>& Result::eigenvalues() const { return parts_->job->outcome.eigenvalues; }

const std::vector<double>& Result::radii() const { return parts_->job->outcome.radii; }

const std::vector<LeadingProducts>& Result::assignments() const { return parts_->job->findings.states.assignments; }

std::vector<std::vector<double>> Result::matrix(const std::vector<Term>& terms) const {
  const StandardArithmetic arithmetic;
  require_running_mpi();
  return parts_->job->solver->matrix(terms);
}

// A copy of the own nodes, since a result that kept its load's result alive would keep all earlier time steps.
StoredFunction Result::function() const {
  const StandardArithmetic arithmetic;
  const Tree& tree = parts_->job->solver->main().tree();
  StoredFunction function = parts_->function();
  auto nodes = std::make_shared<std::map<int, StoredNode>>();
  for (int node = 0; node < tree.size(); ++node) {
    if (tree.owns(node)) (*nodes)[node] = function.read(node);
  }
  function.read = [nodes](int node) {
    if (!nodes->contains(node)) refuse("a result's function serves only solves on the same processes");
    return nodes->at(node);
  };
  return function;
}

std::vector<Scaled> Result::values(std::span<const double> points) const {
  const StandardArithmetic arithmetic;
  const View rows = parts_->rows_of(points);
  return parts_->evaluator->values(rows);
}

std::vector<Scaled> Result::gradients(std::span<const double> points) const {
  const StandardArithmetic arithmetic;
  const View rows = parts_->rows_of(points);
  std::vector<Scaled> numbers = parts_->evaluator->values_and_gradients(rows);
  std::vector<Scaled> derivatives;
  for (Size k = 0; k < std::ssize(numbers); ++k) {
    if (k % (rows.columns + 1) != 0) derivatives.push_back(numbers[k]);
  }
  return derivatives;
}

PointValue Result::point_value(std::span<const double> point) const {
  const StandardArithmetic arithmetic;
  require_running_mpi();
  return parts_->job->solver->point_values(std::array{Vector(point.begin(), point.end())})[0];
}

Scaled Result::value(std::span<const double> point) const {
  const StandardArithmetic arithmetic;
  require_running_mpi();
  return spread_value(parts_->job->solver->main().tree(), parts_->function(), point);
}

Interval Result::quantity(const Source& density) const {
  return statistics_of(*parts_->comm, *parts_->job, {"", density}, Detail::mean).mean;
}

Interval Result::standard_deviation(const Source& density) const {
  const std::optional<Interval> deviation =
      statistics_of(*parts_->comm, *parts_->job, {"", density}, Detail::deviation).deviation;
  if (!deviation) refuse("standard_deviation: it needs parameters, and a density that does not depend on them");
  return *deviation;
}

Statistics Result::statistics(const Source& density) const {
  return statistics_of(*parts_->comm, *parts_->job, {"", density}, Detail::indices);
}

Statistics Result::flux(Face face) const {
  return statistics_of(*parts_->comm, *parts_->job, {"", {}, {{FaceQuantity::Kind::flux, face}}}, Detail::indices);
}

Statistics Result::face_mean(Face face) const {
  return statistics_of(*parts_->comm, *parts_->job, {"", {}, {{FaceQuantity::Kind::mean, face}}}, Detail::indices);
}

void Result::write(const std::string& path) const {
  const StandardArithmetic arithmetic;
  require_running_mpi();
  if (parts_->time) refuse("write: a file holds all times, so write the result that at() was called on");
  const JobResult& job = *parts_->job;
  write_result(path, job.solver->main(), job.outcome, job.run, job.findings);
}

}  // namespace htwave
