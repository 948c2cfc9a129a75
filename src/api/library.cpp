#include <algorithm>
#include <cmath>
#include <map>
#include <utility>

#include "api/job.hpp"
#include "api/run_loop.hpp"
#include "core/counters.hpp"
#include "core/fail.hpp"
#include "core/floating_point.hpp"
#include "evaluation/evaluate.hpp"
#include "evaluation/node_values.hpp"
#include "htwave/htwave.hpp"
#include "io/atomic_file.hpp"
#include "io/node_stream.hpp"
#include "io/result_file.hpp"
#include "io/stored_function.hpp"
#include "solver/adjoint.hpp"

namespace htwave {
namespace {

void require_running_mpi() {
  int started = 0;
  int ended = 0;
  MPI_Initialized(&started);
  MPI_Finalized(&ended);
  if (started == 0 || ended != 0) refuse("htwave must be called between MPI_Init and MPI_Finalize");
}

Matrix leaf_at(const StoredNode& leaf, int coordinate, double x) {
  if (!(x >= leaf.breaks.front() && x <= leaf.breaks.back())) {
    refuse("value: point[{}] = {} lies outside the box's side {}:{}", coordinate, x, leaf.breaks.front(),
           leaf.breaks.back());
  }
  return leaf_functions(leaf.breaks, array_of(leaf), Matrix::scalar(x));
}

bool is_well_formed(const StoredNode& node, bool is_leaf) {
  const auto is_finite = [](double x) { return std::isfinite(x); };
  double count = 1;
  for (const std::int64_t extent : node.shape) count *= static_cast<double>(std::max<std::int64_t>(extent, 0));
  if (count == 0 || count != static_cast<double>(node.values.size()) || !std::ranges::all_of(node.values, is_finite))
    return false;
  return !is_leaf || (std::ssize(node.breaks) == node.shape[0] + 1 && std::ranges::all_of(node.breaks, is_finite) &&
                      std::ranges::adjacent_find(node.breaks, std::greater_equal{}) == node.breaks.end());
}

/// A program's own function gets the checks that one from a file does, as each node is read.
std::optional<StoredFunction> checked(std::optional<StoredFunction> function, const char* option) {
  if (!function) return function;
  function->read = [read = std::move(function->read), children = function->children, factor = function->factor,
                    option](int index) {
    if (!read) refuse("{}: the stored function cannot be read", option);
    if (!std::isfinite(factor.mantissa())) refuse("{}: the stored function's factor is not finite", option);
    StoredNode node = read(index);
    if (!is_well_formed(node, children.at(index)[0] < 0)) {
      refuse(
          "{}: node {} of the stored function needs finite values that fit its shape, and at a leaf increasing breaks",
          option, index);
    }
    return node;
  };
  return function;
}

/// Passes the iterations on, and keeps silent about the rest.
class QuietObserver final : public JobObserver {
 public:
  QuietObserver(const Communicator& comm, const Observer& observer) : comm_(comm), observer_(observer) {}

  void warn(const std::string&) const override {}
  void note(const std::string&) const override {}
  void start(const RunRecord&, int, const std::string&) const override {}
  void progress(const Progress& row) const override {
    on_coordinator(comm_, [&] {
      const StandardArithmetic arithmetic;
      if (observer_) observer_(row);
    });
  }
  void finish(const Costs&, const Outcome&, const Findings&) const override {}

 private:
  const Communicator& comm_;
  const Observer& observer_;
};

std::shared_ptr<const Communicator> private_copy(MPI_Comm comm) {
  require_running_mpi();
  if (comm == MPI_COMM_NULL) refuse("solve: the communicator is MPI_COMM_NULL");
  return std::make_shared<const Communicator>(comm);
}

JobResult run_controlled(const Communicator& comm, JobInput input, const Control& control) {
  comm.together([&] {
    if (!(control.checkpoint_every >= 0))
      refuse("--checkpoint-every must not be negative, but is {}", control.checkpoint_every);
    if (!control.checkpoint.empty() && comm.is_coordinator()) require_writable(control.checkpoint, "--checkpoint");
  });
  input.options = {.defaults = {},
                   .output = {},
                   .checkpoint = control.checkpoint,
                   .checkpoint_every = control.checkpoint_every,
                   .restart = control.checkpoint.empty() ? Restart::never : Restart::automatic};
  input.run.provenance.processes = comm.size();
  input.start_time = now();
  input.limits.resident_bytes = resident_limit(comm, input.run.settings.max_memory);
  if (control.stop_requested)
    input.limits.stop_requested = [&, stopped = std::make_shared<bool>()] {
      const StandardArithmetic arithmetic;
      return *stopped = *stopped || control.stop_requested();
    };
  input.first_guess = checked(control.first_guess, "first_guess");
  input.problem.rhs.stored = checked(std::move(input.problem.rhs.stored), "--rhs");
  return run_job(comm, std::move(input), QuietObserver(comm, control.observer));
}

}  // namespace

struct Result::Parts {
  [[nodiscard]] const Solver& linear(const char* caller) const {
    require_running_mpi();
    if (job.linear() == nullptr) refuse("{}: the result is one of eigenvalues", caller);
    return *job.linear();
  }

  /// The points as rows, checked.
  [[nodiscard]] View rows_of(std::span<const double> points) {
    require_running_mpi();
    const Tree& tree = job.solver->tree();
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

  std::shared_ptr<const Communicator> comm;
  JobResult job;
  std::optional<Evaluator> evaluator{};
};

struct PreparedProblem::Parts {
  std::shared_ptr<const Communicator> comm;
  Problem problem;
  Settings settings;
  std::shared_ptr<const Result::Parts> last{};
};

PreparedProblem::PreparedProblem(MPI_Comm comm, Problem problem, const Settings& settings)
    : parts_(std::make_unique<Parts>(Parts{private_copy(comm), std::move(problem), settings})) {
  const StandardArithmetic arithmetic;
  parts_->comm->together([&] {
    if (!parts_->problem.rhs.terms.empty() || parts_->problem.rhs.stored)
      refuse("PreparedProblem: give the right-hand side to solve()");
  });
}
PreparedProblem::PreparedProblem(PreparedProblem&&) noexcept = default;
PreparedProblem& PreparedProblem::operator=(PreparedProblem&&) noexcept = default;
PreparedProblem::~PreparedProblem() = default;

Result PreparedProblem::solve(Source rhs, const Control& control) {
  const StandardArithmetic arithmetic;
  require_running_mpi();
  JobInput input{.run = {.settings = parts_->settings},
                 .problem = parts_->last ? Problem{} : parts_->problem,
                 .earlier = parts_->last ? parts_->last->job.linear() : nullptr};
  input.problem.rhs = std::move(rhs);
  auto parts = std::make_shared<Result::Parts>(
      Result::Parts{parts_->comm, run_controlled(*parts_->comm, std::move(input), control)});
  parts_->last = parts;
  return Result(std::move(parts));
}

Result solve(MPI_Comm comm, Problem problem, const Settings& settings, const Observer& observer) {
  Source rhs = std::exchange(problem.rhs, {});
  return PreparedProblem(comm, std::move(problem), settings).solve(std::move(rhs), {observer});
}

Result eigen(MPI_Comm comm, Problem problem, int count, const Settings& settings, const Control& control) {
  const StandardArithmetic arithmetic;
  const std::shared_ptr<const Communicator> own = private_copy(comm);
  own->together([&] {
    if (count < 1) refuse("--count must be between 1 and {}, but is {}", max_eigenvalues, count);
    if (control.first_guess) refuse("eigen: it takes no first guess");
  });
  JobInput input{.run = {.settings = settings, .eigenvalues = count}, .problem = std::move(problem)};
  return Result(std::make_shared<Result::Parts>(Result::Parts{own, run_controlled(*own, std::move(input), control)}));
}

StoredFunction read_function(const std::string& path) { return open_stored_function(path); }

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

const std::vector<Progress>& Result::history() const { return parts_->job.solver->history(); }

const std::vector<Eigenvalue>& Result::eigenvalues() const { return parts_->job.outcome.eigenvalues; }

// A copy of the own nodes, since a result that kept its load's result alive would keep all earlier time steps.
StoredFunction Result::function() const {
  const StandardArithmetic arithmetic;
  const Tree& tree = parts_->job.solver->tree();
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
  return parts_->linear("point_value").point_values(std::array{Vector(point.begin(), point.end())})[0];
}

Scaled Result::value(std::span<const double> point) const {
  const StandardArithmetic arithmetic;
  require_running_mpi();
  const Tree& tree = parts_->job.solver->tree();
  const StoredFunction& function = parts_->job.outcome.function;
  tree.comm().together([&] {
    if (std::ssize(point) != tree.dim())
      refuse("value: the point has {} coordinates, not {}", point.size(), tree.dim());
  });
  // A message is one row: the node's functions at the point, then their common exponent.
  const auto functions = [](const Message& message) {
    return message[0].view().column_range(0, message[0].size() - 1);
  };
  const auto exponent = [](const Message& message) { return message[0].values().back(); };
  const Vector root = tree.up([&](Task task, const Message& first, const Message& second) {
    const StoredNode node = function.read(task.node);
    const Tree::Node& place = tree[task.node];
    Matrix row = place.is_leaf() ? leaf_at(node, place.begin, point[place.begin])
                                 : inner_functions(functions(first), functions(second), array_of(node));
    const double shift = normalise(row.values()) + (place.is_leaf() ? 0 : exponent(first) + exponent(second));
    return Message{side_by_side(row, Matrix::scalar(shift))};
  })[0];
  return Scaled(root[0], static_cast<std::int64_t>(root[1])) * function.factor;
}

Interval Result::quantity(const Source& density) const {
  const StandardArithmetic arithmetic;
  Adjoint adjoint(parts_->linear("quantity"), {density.terms, checked(density.stored, "--quantity")});
  return adjoint.enclosure(RunLoop(*parts_->comm, {}).run(adjoint)).interval;
}

Interval Result::standard_deviation(const Source& density) const {
  const StandardArithmetic arithmetic;
  const std::optional<Interval> deviation =
      Adjoint(parts_->linear("standard_deviation"), density).enclosure(StopReason::converged).deviation;
  if (!deviation) refuse("standard_deviation: it needs parameters, and a density that does not depend on them");
  return *deviation;
}

void Result::write(const std::string& path) const {
  const StandardArithmetic arithmetic;
  require_running_mpi();
  write_result(path, *parts_->job.solver, parts_->job.outcome, parts_->job.run);
}

}  // namespace htwave
