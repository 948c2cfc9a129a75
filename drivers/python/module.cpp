// htwave._native, the compiled part of the Python module. It runs the command's jobs within the interpreter.
#include <pybind11/pybind11.h>
#include <pybind11/stl.h>

#include <cstdlib>
#include <utility>

#include "core/counters.hpp"
#include "core/fail.hpp"
#include "htwave/version.hpp"
#include "io/node_stream.hpp"
#include "linalg/blas_threads.hpp"
#include "options/job_input.hpp"
#include "options/solve_report.hpp"
#include "problem/definiteness.hpp"
#include "python/callables.hpp"

namespace htwave {
namespace {

namespace py = pybind11;

void start_mpi() {
  int started = 0;
  int ended = 0;
  MPI_Initialized(&started);
  MPI_Finalized(&ended);
  if (ended != 0) refuse("MPI has been finalised");
  if (started != 0) return;
  // Alone, Open MPI would start a daemon and look for a network.
  if (std::getenv("PMIX_RANK") == nullptr && std::getenv("PMI_RANK") == nullptr) {
    setenv("OMPI_MCA_ess_singleton_isolated", "1", 0);
    setenv("OMPI_MCA_pml", "ob1", 0);
  }
  MPI_Init(nullptr, nullptr);
  py::module_::import("atexit").attr("register")(py::cpp_function([] {
    int has_ended = 0;
    MPI_Finalized(&has_ended);
    // After an uncaught exception other processes may still wait, and only an unclean exit ends them.
    int size = 1;
    if (has_ended == 0) MPI_Comm_size(MPI_COMM_WORLD, &size);
    if (has_ended == 0 && (size == 1 || !py::hasattr(py::module_::import("sys"), "last_value"))) MPI_Finalize();
  }));
}

/// Prints through Python, and leaves the warnings to the caller, since raising one here would strand other processes.
class PythonReport final : public Report {
 public:
  PythonReport(const Communicator& comm, const SolveOptions& options, std::vector<std::string>& warnings, Raised raised)
      : Report(comm, options.quiet, input_warnings(options)), warnings_(warnings), raised_(std::move(raised)) {}

 private:
  void print_line(const std::string& text) const override {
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

/// Adds the callables. A problem that has any cannot be stored.
void add_callables(const py::dict& data, const Raised& raised, JobInput& job) {
  Problem& problem = job.problem;
  for (const auto& [name, value] : data["callables"].cast<std::vector<std::pair<std::string, py::list>>>()) {
    const std::vector<Term> terms = terms_from(value, raised);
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

/// Jobs on one communicator. A later solve uses the operator of the first.
class Session {
 public:
  explicit Session(std::optional<MPI_Fint> handle)
      : comm_((start_mpi(), handle ? MPI_Comm_f2c(*handle) : MPI_COMM_WORLD)) {}

  /// Returns the bytes of the result file, the warnings, and the exception that stopped the run if one did.
  py::tuple run(const std::vector<std::string>& arguments, bool is_eigen, const py::dict& data) {
    *raised_ = nullptr;
    try {
      return run_job_of(arguments, is_eigen, data);
    } catch (const Error&) {
      if (*raised_) std::rethrow_exception(std::exchange(*raised_, nullptr));
      throw;
    }
  }

 private:
  JobInput read(const std::vector<std::string>& arguments, bool is_eigen, const py::dict& data,
                SolveOptions& options) const {
    options = parse_solve_options(arguments, is_eigen ? Goal::eigen : Goal::solve);
    if (options.help) refuse("unknown option --help");
    if (options.defaults.method) options.settings.method = Method::galerkin;
    if (!options.given.contains("output")) options.output.clear();
    if (data.contains("matrix")) {
      std::vector<MatrixEntry> entries;
      for (const auto& [row, column, value] : data["matrix"].cast<std::vector<std::tuple<int, int, double>>>())
        entries.push_back({row, column, value});
      options.specification.diffusion = "a matrix";
      options.specification.diffusion_entries = symmetrised(std::move(entries), options.specification.dim);
    }
    if (data.contains("rhs_file_scale"))
      options.specification.rhs_file_scale = data["rhs_file_scale"].cast<std::string>();
    JobInput job = job_input(options, {is_eigen ? "htwave.eigen" : "htwave.solve", comm_.size()},
                             data.contains("rhs_file") ? std::optional(function_from(data["rhs_file"])) : std::nullopt);
    if (data.contains("first_guess")) job.first_guess = function_from(data["first_guess"]);
    add_callables(data, raised_, job);
    return job;
  }

  py::tuple run_job_of(const std::vector<std::string>& arguments, bool is_eigen, const py::dict& data) {
    reset_counters();
    const double start = now();
    SolveOptions options;
    JobInput job;
    const BlasThreadScope scope;
    comm_.together([&] {
      job = read(arguments, is_eigen, data, options);
      set_blas_threads(options.threads);
    });
    on_coordinator(comm_, [&] { check_paths(options); });
    job.start_time = start;
    job.earlier = last_.linear();
    job.stop_requested = [&] {
      if (!*raised_ && PyErr_CheckSignals() != 0) *raised_ = std::make_exception_ptr(py::error_already_set());
      return static_cast<bool>(*raised_);
    };
    std::vector<std::string> warnings;
    last_ = options.places.locate_errors(
        [&] { return run_job(comm_, std::move(job), PythonReport(comm_, options, warnings, raised_)); });
    const std::vector<char> image = result_image(*last_.solver, last_.outcome, last_.run, last_.findings);
    const py::bytes bytes(comm_.broadcast(std::string(image.begin(), image.end())));
    const bool was_stopped = comm_.max(*raised_ ? 1 : 0) > 0;
    py::object stop = was_stopped ? py::handle(PyExc_KeyboardInterrupt)() : py::none();
    try {
      if (*raised_) std::rethrow_exception(std::exchange(*raised_, nullptr));
    } catch (const py::error_already_set& error) {
      stop = error.value();
    }
    return py::make_tuple(bytes, warnings, stop);
  }

  Communicator comm_;
  Raised raised_ = std::make_shared<std::exception_ptr>();
  JobResult last_;
};

PyObject* exception_type(Error::Kind kind) {
  if (kind == Error::Kind::input) return PyExc_ValueError;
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
  py::class_<htwave::Session>(module, "Session")
      .def(py::init<std::optional<MPI_Fint>>())
      .def("run", &htwave::Session::run);
}
