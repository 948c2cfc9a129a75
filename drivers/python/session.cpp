#include "python/session.hpp"

#include <atomic>
#include <utility>

#include "core/counters.hpp"
#include "linalg/blas_threads.hpp"
#include "options/read_and_run.hpp"
#include "python/mpi_runtime.hpp"
#include "python/python_report.hpp"

namespace htwave {
namespace {

namespace py = pybind11;

/// Seconds between two looks at Python's signals. Each may wait 5 ms for the GIL.
constexpr double signal_interval = 0.05;

std::atomic<bool> interpreter_ends = false;

/// NumPy may share its BLAS with the solver.
class BlasThreadScope {
 public:
  BlasThreadScope() = default;
  BlasThreadScope(const BlasThreadScope&) = delete;
  BlasThreadScope& operator=(const BlasThreadScope&) = delete;
  ~BlasThreadScope() {
    static_cast<void>(failure_of([&] { set_blas_threads(before_); }));
  }

 private:
  int before_ = blas_threads();
};

Communicator joined(std::optional<MPI_Fint> handle) {
  start_mpi();
  const py::gil_scoped_release unlocked;
  MPI_Comm comm = handle ? MPI_Comm_f2c(*handle) : MPI_COMM_WORLD;
  require_all_processes(comm);
  return Communicator(comm);
}

}  // namespace

void stop_solves() { interpreter_ends = true; }

Session::Session(std::optional<MPI_Fint> handle) : comm_(joined(handle)) {}

py::tuple Session::run(Goal goal, const std::string& problem_file, const py::dict& keywords) {
  *raised_ = nullptr;
  Finished finished;
  try {
    const py::gil_scoped_release unlocked;
    const StandardArithmetic arithmetic;
    finished = run_unlocked(goal, problem_file, keywords);
  } catch (const Error& error) {
    const bool was_stopped = error.kind() == Error::Kind::interrupted && comm_.max(*raised_ ? 1 : 0) > 0;
    if (*raised_) std::rethrow_exception(std::exchange(*raised_, nullptr));
    if (!was_stopped) throw;
    PyErr_SetNone(PyExc_KeyboardInterrupt);
    throw py::error_already_set();
  }
  py::object stop = finished.was_stopped ? py::handle(PyExc_KeyboardInterrupt)() : py::none();
  try {
    if (*raised_) std::rethrow_exception(std::exchange(*raised_, nullptr));
  } catch (const py::error_already_set& error) {
    stop = error.value();
  }
  py::list warnings;
  for (const std::string& warning : finished.warnings) warnings.append(by_keyword(warning));
  return py::make_tuple(py::bytes(finished.image), warnings, stop);
}

void Session::check_signals() {
  const PythonScope python;
  if (!*raised_ && PyErr_CheckSignals() != 0) *raised_ = std::make_exception_ptr(py::error_already_set());
  last_signal_check_ = now();
}

Session::Finished Session::run_unlocked(Goal goal, const std::string& problem_file, const py::dict& keywords) {
  require_all_processes(comm_.handle());
  reset_counters();
  const double start = now();
  const BlasThreadScope scope;
  JobReader reader;
  comm_.together([&] {
    Invocation invocation{FrontEnd::python, goal, problem_file};
    {
      const PythonScope python;
      invocation.values = values_from(keywords, raised_);
    }
    reader = JobReader(std::move(invocation));
  });
  const auto is_stopped = [this] {
    if (now() - last_signal_check_ > signal_interval) check_signals();
    return *raised_ || interpreter_ends;
  };
  Finished finished;
  PythonReport report(comm_, reader.quiet, finished.warnings, raised_);
  const JobContext context{"htwave." + name_of(goal), start, job_limits(comm_, reader.job, start, is_stopped),
                           last_.solver.get()};
  last_ = read_and_run(comm_, std::move(reader), context, report);
  const std::vector<char> image = result_image(last_.solver->main(), last_.outcome, last_.run, last_.findings);
  finished.image = comm_.broadcast(std::string(image.begin(), image.end()));
  check_signals();
  finished.was_stopped = comm_.max(*raised_ ? 1 : 0) > 0;
  return finished;
}

}  // namespace htwave
