// The public library's solves, as descriptions of jobs.
#include <utility>

#include "api/library_parts.hpp"
#include "core/counters.hpp"
#include "core/fail.hpp"
#include "core/floating_point.hpp"
#include "core/mentions.hpp"
#include "io/node_stream.hpp"
#include "io/stored_function.hpp"
#include "problem/validation.hpp"

namespace htwave {
namespace {

/// Passes the iterations on, and keeps silent about the rest.
class QuietObserver final : public JobObserver {
 public:
  QuietObserver(const Communicator& comm, const Observer& observer) : comm_(comm), observer_(observer) {}

  void progress(const Progress& row) const override {
    on_coordinator(comm_, [&] {
      const StandardArithmetic arithmetic;
      if (observer_) observer_(row);
    });
  }

 private:
  const Communicator& comm_;
  const Observer& observer_;
};

std::shared_ptr<const Communicator> private_copy(MPI_Comm comm) {
  require_running_mpi();
  if (comm == MPI_COMM_NULL) refuse("solve: the communicator is MPI_COMM_NULL");
  return std::make_shared<const Communicator>(comm);
}

JobDescription library_job(Goal goal, Problem problem, const Settings& settings, const Control& control) {
  JobDescription job = default_job(goal, FrontEnd::library);
  job.problem = std::move(problem);
  job.settings = settings;
  job.first_guess.function = control.first_guess;
  job.checkpoint = control.checkpoint;
  job.checkpoint_every = control.checkpoint_every;
  if (!control.checkpoint.empty()) job.restart = Restart::automatic;
  return job;
}

std::shared_ptr<const JobResult> run_controlled(const Communicator& comm, JobDescription job, const Control& control,
                                                const GoalSolver* earlier = nullptr) {
  bool is_stopped = false;
  const auto stop_requested = [&] {
    if (is_stopped || !control.stop_requested) return is_stopped;
    const StandardArithmetic arithmetic;
    return is_stopped = control.stop_requested();
  };
  const double start = now();
  const JobContext context{"", start, job_limits(comm, job, start, stop_requested), earlier};
  return std::make_shared<const JobResult>(
      run_job(comm, std::move(job), context, QuietObserver(comm, control.observer)));
}

}  // namespace

void require_running_mpi() {
  int started = 0;
  int ended = 0;
  MPI_Initialized(&started);
  MPI_Finalized(&ended);
  if (started == 0 || ended != 0) refuse("htwave must be called between MPI_Init and MPI_Finalize");
}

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
  const GoalSolver* earlier = parts_->last ? parts_->last->job->solver.get() : nullptr;
  JobDescription job =
      library_job(Goal::solve, earlier != nullptr ? Problem{} : parts_->problem, parts_->settings, control);
  job.problem.rhs = std::move(rhs);
  auto parts = std::make_shared<Result::Parts>(
      Result::Parts{parts_->comm, run_controlled(*parts_->comm, std::move(job), control, earlier)});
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
  JobDescription job = library_job(Goal::eigen, std::move(problem), settings, control);
  job.count = count;
  return Result(std::make_shared<Result::Parts>(Result::Parts{own, run_controlled(*own, std::move(job), control)}));
}

Result evolve(MPI_Comm comm, Problem problem, const Settings& settings, std::vector<Source> densities,
              const Control& control) {
  const StandardArithmetic arithmetic;
  const std::shared_ptr<const Communicator> own = private_copy(comm);
  JobDescription job = library_job(Goal::evolve, std::move(problem), settings, control);
  job.settings.method = Method::galerkin;
  job.settings.preset = Preset::practical;
  for (Source& density : densities) {
    check_when_read(density.stored, "--quantity");
    job.quantities.push_back({fmt::format("callable {}", job.quantities.size() + 1), std::move(density)});
  }
  return Result(std::make_shared<Result::Parts>(Result::Parts{own, run_controlled(*own, std::move(job), control)}));
}

StoredFunction read_function(const std::string& path) { return open_stored_function(path); }

std::string option_of(const Error& error) {
  const std::optional<Mention> subject = subject_of(error.what());
  return subject ? std::string(subject->name()) : "";
}

}  // namespace htwave
