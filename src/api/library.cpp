#include <utility>

#include "api/run_loop.hpp"
#include "core/fail.hpp"
#include "htwave/htwave.hpp"
#include "io/node_stream.hpp"
#include "io/node_values.hpp"
#include "io/result_file.hpp"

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

}  // namespace

struct Result::Parts {
  Parts(MPI_Comm parent, Problem problem, const Settings& settings)
      : comm(parent),
        run{.settings = settings, .provenance = {.processes = comm.size()}},
        solver(comm, std::move(problem), settings) {}

  Communicator comm;
  RunRecord run;
  Solver solver;
  Outcome outcome;
};

Result solve(MPI_Comm comm, Problem problem, const Settings& settings, const Observer& observer) {
  require_running_mpi();
  if (comm == MPI_COMM_NULL) refuse("solve: the communicator is MPI_COMM_NULL");
  auto parts = std::make_unique<Result::Parts>(comm, std::move(problem), settings);
  const auto observe = [&](const Progress& row) {
    on_coordinator(parts->comm, [&] {
      if (observer) observer(row);
    });
  };
  parts->outcome = parts->solver.outcome(RunLoop(parts->comm, {}).run(parts->solver, observe));
  return Result(std::move(parts));
}

Result::Result(std::unique_ptr<Parts> parts) : parts_(std::move(parts)) {}
Result::Result(Result&&) noexcept = default;
Result& Result::operator=(Result&&) noexcept = default;
Result::~Result() = default;

StopReason Result::reason() const { return parts_->outcome.reason; }

double Result::error_lower() const { return parts_->outcome.error_lower; }

double Result::error_upper() const { return parts_->outcome.error_upper; }

Scaled Result::integral() const { return parts_->outcome.integral; }

Interval Result::energy() const { return parts_->outcome.energy; }

const std::vector<Progress>& Result::history() const { return parts_->solver.history(); }

Scaled Result::value(std::span<const double> point) const {
  require_running_mpi();
  const Tree& tree = parts_->solver.tree();
  const StoredFunction& function = parts_->outcome.function;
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
  require_running_mpi();
  Adjoint adjoint(parts_->solver, density);
  return adjoint.enclosure(RunLoop(parts_->comm, {}).run(adjoint)).interval;
}

Interval Result::standard_deviation(const Source& density) const {
  require_running_mpi();
  const std::optional<Interval> deviation = Adjoint(parts_->solver, density).enclosure(StopReason::converged).deviation;
  if (!deviation) refuse("standard_deviation: it needs parameters, and a density that does not depend on them");
  return *deviation;
}

void Result::write(const std::string& path) const {
  require_running_mpi();
  write_result(path, parts_->solver, parts_->outcome, parts_->run);
}

}  // namespace htwave
