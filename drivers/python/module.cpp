// htwave._native, the compiled part of the Python module. It runs the command's jobs within the interpreter.
#include <pybind11/pybind11.h>
#include <pybind11/stl.h>

#include "htwave/version.hpp"
#include "io/hdf5.hpp"
#include "python/keywords.hpp"
#include "python/mpi_runtime.hpp"
#include "python/session.hpp"

namespace htwave {
namespace {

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
          PyErr_SetObject(htwave::exception_type(error.kind()), htwave::by_keyword(error.what()).ptr());
        }
      });
  module.attr("keywords") = htwave::keyword_table();
  module.def("hdf5_is_thread_safe", &htwave::hdf5::is_thread_safe);
  module.def("stop_solves", &htwave::stop_solves);
  module.def("finish_mpi", &htwave::finish_mpi);
  py::class_<htwave::Session>(module, "Session")
      .def(py::init<std::optional<MPI_Fint>>())
      .def("run", [](htwave::Session& session, const std::string& goal, const std::string& problem_file,
                     const py::dict& keywords) {
        return session.run(htwave::goal_named(goal).value(), problem_file, keywords);
      });
}
