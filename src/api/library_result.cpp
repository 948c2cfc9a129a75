// The members of the public Result.
#include <map>
#include <utility>

#include "api/library_parts.hpp"
#include "api/run_loop.hpp"
#include "core/fail.hpp"
#include "core/floating_point.hpp"
#include "evaluation/spread_value.hpp"
#include "io/node_stream.hpp"
#include "problem/validation.hpp"

namespace htwave {
namespace {

std::unique_ptr<Adjoint> adjoint_of(const JobResult& job, Source density) {
  require_running_mpi();
  check_when_read(density.stored, "--quantity");
  return job.solver->adjoint(density);
}

}  // namespace

View Result::Parts::rows_of(std::span<const double> points) {
  require_running_mpi();
  const Tree& tree = job.solver->main().tree();
  if (comm->max(evaluator ? 0 : 1) > 0) {
    const StoredFunction whole = replicated(tree, job.outcome.function);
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

Result::Result(std::shared_ptr<Parts> parts) : parts_(std::move(parts)) {}
Result::Result(Result&&) noexcept = default;
Result& Result::operator=(Result&&) noexcept = default;
Result::~Result() = default;

StopReason Result::reason() const { return parts_->job.outcome.reason; }

double Result::error_lower() const { return parts_->job.outcome.error_lower; }

double Result::error_upper() const { return parts_->job.outcome.error_upper; }

Scaled Result::integral() const { return parts_->job.outcome.integral; }

double Result::norm_shift() const { return parts_->job.outcome.norm_shift; }
Interval Result::energy() const { return parts_->job.outcome.energy; }

const std::vector<Progress>& Result::history() const { return parts_->job.solver->main().history(); }

const std::vector<Eigenvalue>& Result::eigenvalues() const { return parts_->job.outcome.eigenvalues; }

const std::vector<double>& Result::radii() const { return parts_->job.outcome.radii; }

const std::vector<LeadingProducts>& Result::assignments() const { return parts_->job.findings.states.assignments; }

std::vector<std::vector<double>> Result::matrix(const std::vector<Term>& terms) const {
  const StandardArithmetic arithmetic;
  require_running_mpi();
  return parts_->job.solver->matrix(terms);
}

// A copy of the own nodes, since a result that kept its load's result alive would keep all earlier time steps.
StoredFunction Result::function() const {
  const StandardArithmetic arithmetic;
  const Tree& tree = parts_->job.solver->main().tree();
  StoredFunction function = parts_->job.outcome.function;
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
  return parts_->job.solver->point_values(std::array{Vector(point.begin(), point.end())})[0];
}

Scaled Result::value(std::span<const double> point) const {
  const StandardArithmetic arithmetic;
  require_running_mpi();
  return spread_value(parts_->job.solver->main().tree(), parts_->job.outcome.function, point);
}

Interval Result::quantity(const Source& density) const {
  const StandardArithmetic arithmetic;
  const std::unique_ptr<Adjoint> adjoint = adjoint_of(parts_->job, density);
  return adjoint->enclosure(RunLoop(*parts_->comm, {}).run(*adjoint)).interval;
}

Interval Result::standard_deviation(const Source& density) const {
  const StandardArithmetic arithmetic;
  const std::optional<Interval> deviation =
      adjoint_of(parts_->job, density)->enclosure(StopReason::converged).deviation;
  if (!deviation) refuse("standard_deviation: it needs parameters, and a density that does not depend on them");
  return *deviation;
}

void Result::write(const std::string& path) const {
  const StandardArithmetic arithmetic;
  require_running_mpi();
  write_result(path, parts_->job.solver->main(), parts_->job.outcome, parts_->job.run);
}

}  // namespace htwave
