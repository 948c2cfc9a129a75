// htwave._native, the compiled part of the Python module. It runs the command's jobs within the interpreter.
#include <pybind11/pybind11.h>
#include <pybind11/stl.h>

#include <atomic>
#include <set>
#include <utility>

#include "core/counters.hpp"
#include "core/fail.hpp"
#include "core/floating_point.hpp"
#include "htwave/version.hpp"
#include "io/checksum.hpp"
#include "io/node_stream.hpp"
#include "linalg/blas_threads.hpp"
#include "options/job_input.hpp"
#include "options/solve_report.hpp"
#include "problem/definiteness.hpp"
#include "python/callables.hpp"
#include "python/mpi_runtime.hpp"

namespace htwave {
namespace {

namespace py = pybind11;

/// Seconds between two looks at Python's signals. Each may wait 5 ms for the GIL.
constexpr double signal_interval = 0.05;

std::atomic<bool> interpreter_ends = false;

/// Prints through Python, and leaves the warnings to the caller, since raising one here would strand other processes.
class PythonReport final : public Report {
 public:
  PythonReport(const Communicator& comm, bool quiet, std::vector<std::string>& warnings, Raised raised)
      : Report(comm, quiet), warnings_(warnings), raised_(std::move(raised)) {}

 private:
  void print_line(const std::string& text) const override {
    const PythonScope python;
    try {
      py::print(text, py::arg("flush") = true);
    } catch (const py::error_already_set& error) {
      if (error.matches(PyExc_KeyboardInterrupt)) *raised_ = std::current_exception();
    }
  }
  void print_warning(const std::string& message) const override { warnings_.push_back(message); }
  void timings(const Costs&) const override {}

  std::vector<std::string>& warnings_;
  Raised raised_;
};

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

/// What the keywords hold that no text can.
struct PythonData {
  std::set<std::string> supplied;  ///< the options that are not among the arguments, but replace a file's
  std::optional<std::vector<MatrixEntry>> matrix;
  std::optional<StoredFunction> rhs_file;
  std::optional<StoredFunction> first_guess;
  std::vector<std::pair<std::string, std::vector<Term>>> callables;
};

PythonData data_from(const py::dict& given, const Raised& raised) {
  const PythonScope python;
  PythonData data;
  data.supplied = given["supplied"].cast<std::set<std::string>>();
  if (given.contains("matrix")) {
    std::vector<MatrixEntry>& entries = data.matrix.emplace();
    for (const auto& [row, column, value] : given["matrix"].cast<std::vector<std::tuple<int, int, double>>>())
      entries.push_back({row, column, value});
  }
  if (given.contains("rhs_file")) data.rhs_file = function_from(given["rhs_file"]);
  if (given.contains("first_guess")) data.first_guess = function_from(given["first_guess"]);
  for (const auto& [name, terms] : given["callables"].cast<std::vector<std::pair<std::string, py::list>>>())
    data.callables.emplace_back(name, terms_from(terms, raised));
  return data;
}

/// Adds the callables. A problem that has any cannot be stored.
void add_callables(const PythonData& data, JobInput& job) {
  Problem& problem = job.problem;
  for (const auto& [name, terms] : data.callables) {
    job.run.problem.reset();
    if (name == "quantity") {
      job.options.quantities.push_back(fmt::format("callable {}", job.densities.size() + 1));
      job.densities.push_back({terms});
      continue;
    }
    if (name == "rhs") problem.rhs.terms.insert(problem.rhs.terms.end(), terms.begin(), terms.end());
    if (name == "dirichlet") problem.dirichlet.insert(problem.dirichlet.end(), terms.begin(), terms.end());
    if (name == "neumann") problem.fluxes.push_back({terms});
    if (name == "interaction") problem.interaction.push_back({terms});
    if (name == "conductivity") problem.conductivity.push_back({terms});
    if (name == "potential") problem.potential = terms.at(0).product;
    if (name == "weight") problem.weight = terms.at(0).product;
  }
}

/// Of what decides the work, as far as it can be compared. Files and printing may differ between processes.
std::uint32_t checksum_of(const SolveOptions& options) {
  const Specification& specification = options.specification;
  Checksum sum;
  for (const auto& [name, text] : option_texts(specification)) {
    if (name != "diffusion") sum.add(fmt::format("{}={};", name, text));
  }
  sum.add(specification.diffusion_entries);
  for (const std::string& quantity : options.quantities) sum.add(quantity + ";");
  for (const Vector& point : options.points) sum.add(point);
  sum.add(fmt::format("{} {}", options.settings.tolerance, options.count));
  return sum.value();
}

Communicator joined(std::optional<MPI_Fint> handle) {
  start_mpi();
  const py::gil_scoped_release unlocked;
  MPI_Comm comm = handle ? MPI_Comm_f2c(*handle) : MPI_COMM_WORLD;
  require_all_processes(comm);
  return Communicator(comm);
}

/// Jobs on one communicator. A later solve uses the operator of the first. Only one thread at a time may make, use or
/// destroy any session.
class Session {
 public:
  explicit Session(std::optional<MPI_Fint> handle) : comm_(joined(handle)) {}

  /// Returns the bytes of the result file, the warnings, and the exception that stopped the run if one did.
  py::tuple run(const std::vector<std::string>& arguments, bool is_eigen, const py::dict& data) {
    *raised_ = nullptr;
    Finished finished;
    try {
      const py::gil_scoped_release unlocked;
      const StandardArithmetic arithmetic;
      finished = run_job_of(arguments, is_eigen, data);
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
    return py::make_tuple(py::bytes(finished.image), finished.warnings, stop);
  }

 private:
  struct Finished {
    std::string image;
    std::vector<std::string> warnings;
    bool was_stopped = false;  ///< by an exception on any process
  };

  JobInput read(bool is_eigen, PythonData data, SolveOptions& options, std::uint32_t& checksum) const {
    if (options.read_matrix) std::exchange(options.read_matrix, {})(options);
    if (options.help) refuse("unknown option --help");
    if (options.defaults.method) options.settings.method = Method::galerkin;
    if (!options.given.contains("output")) options.output.clear();
    if (data.matrix) {
      options.specification.diffusion = "a matrix";
      options.specification.diffusion_entries = symmetrised(std::move(*data.matrix), options.specification.dim);
    }
    checksum = checksum_of(options);
    JobInput job =
        job_input(options, {is_eigen ? "htwave.eigen" : "htwave.solve", comm_.size()}, std::move(data.rhs_file));
    if (data.first_guess) job.first_guess = std::move(data.first_guess);
    add_callables(data, job);
    return job;
  }

  /// Runs Python's signal handlers, and keeps what they raise.
  void check_signals() {
    const PythonScope python;
    if (!*raised_ && PyErr_CheckSignals() != 0) *raised_ = std::make_exception_ptr(py::error_already_set());
    last_signal_check_ = now();
  }

  Finished run_job_of(const std::vector<std::string>& arguments, bool is_eigen, const py::dict& data) {
    require_all_processes(comm_.handle());
    reset_counters();
    const double start = now();
    SolveOptions options;
    PythonData given;
    std::uint32_t checksum = 0;
    const BlasThreadScope scope;
    comm_.together([&] {
      given = data_from(data, raised_);
      options = parse_all_but_matrix(arguments, is_eigen ? Goal::eigen : Goal::solve, given.supplied);
      set_blas_threads(options.threads);
    });
    const auto is_stopped = [this] {
      if (now() - last_signal_check_ > signal_interval) check_signals();
      return *raised_ || interpreter_ends;
    };
    Finished finished;
    PythonReport report(comm_, options.quiet, finished.warnings, raised_);
    JobInput job = read_within(comm_, run_limits(comm_, options, start, is_stopped),
                               [&] { return read(is_eigen, std::move(given), options, checksum); });
    if (comm_.max(checksum) != -comm_.max(-static_cast<double>(checksum)))
      refuse("the processes were given different problems; each must make the same calls in the same order");
    on_coordinator(comm_, [&] { check_paths(options); });
    job.start_time = start;
    job.earlier = last_.linear();
    report.set_input_warnings(input_warnings(options));
    last_ = options.places.locate_errors([&] { return run_job(comm_, std::move(job), report); });
    const std::vector<char> image = result_image(*last_.solver, last_.outcome, last_.run, last_.findings);
    finished.image = comm_.broadcast(std::string(image.begin(), image.end()));
    check_signals();
    finished.was_stopped = comm_.max(*raised_ ? 1 : 0) > 0;
    return finished;
  }

  Communicator comm_;
  Raised raised_ = std::make_shared<std::exception_ptr>();
  double last_signal_check_ = 0;
  JobResult last_;
};

PyObject* exception_type(Error::Kind kind) {
  if (kind == Error::Kind::input) return PyExc_ValueError;
  if (kind == Error::Kind::interrupted) return PyExc_TimeoutError;
  if (kind == Error::Kind::file) return PyExc_OSError;
  return kind == Error::Kind::memory ? PyExc_MemoryError : PyExc_RuntimeError;
}

}  // namespace
}  // namespace htwave

PYBIND11_MODULE(_native, module) {
  namespace py = pybind11;
  module.attr("version") = HTWAVE_VERSION;
  py::register_local_exception_translator(
      [](std::exception_ptr thrown) {  // NOLINT(performance-unnecessary-value-param)
        try {
          if (thrown) std::rethrow_exception(thrown);
        } catch (const htwave::Error& error) {
          const py::object reworded =
              py::module_::import("htwave.keywords")
                  .attr("by_keyword")(py::bytes(error.what()).attr("decode")("utf-8", "replace"));
          PyErr_SetObject(htwave::exception_type(error.kind()), reworded.ptr());
        }
      });
  module.def("hdf5_is_thread_safe", &htwave::hdf5::is_thread_safe);
  module.def("stop_solves", [] { htwave::interpreter_ends = true; });
  module.def("finish_mpi", &htwave::finish_mpi);
  py::class_<htwave::Session>(module, "Session")
      .def(py::init<std::optional<MPI_Fint>>())
      .def("run", &htwave::Session::run);
}
