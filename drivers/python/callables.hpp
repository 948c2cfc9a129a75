// Python callables, which work on arrays, as the solver's functions of single points.
#pragma once

#include <pybind11/pybind11.h>

#include <exception>
#include <memory>

#include "core/floating_point.hpp"
#include "htwave/problem/problem.hpp"

namespace htwave {

/// The solver runs without the GIL. Python code may run while this lives, and leaves the arithmetic as it was.
struct PythonScope {
  pybind11::gil_scoped_acquire gil;
  StandardArithmetic arithmetic;
};

/// Keeps the first exception that Python code raises, so that it can be raised again once all processes have stopped.
using Raised = std::shared_ptr<std::exception_ptr>;

/// `function(points, i)` maps an array with a row for each point to their values. It is `uniform` if it ignores i.
/// These functions need the GIL, but what they return may be used and destroyed without it.
[[nodiscard]] Field field_from(pybind11::object function, bool uniform, const Raised& raised);

/// From the tuples (kind, function, uniform, coordinates) that the Python module makes.
[[nodiscard]] std::vector<Term> terms_from(const pybind11::iterable& terms, const Raised& raised);

/// From (children, exponent, [(array, breaks), ...]).
[[nodiscard]] StoredFunction function_from(const pybind11::tuple& parts);

}  // namespace htwave
