#include "python/callables.hpp"

#include <pybind11/numpy.h>
#include <pybind11/stl.h>

#include <algorithm>

#include "core/sample_batch.hpp"
#include "core/watch.hpp"
#include "htwave/core/error.hpp"

namespace htwave {
namespace {

namespace py = pybind11;
using DenseArray = py::array_t<double, py::array::c_style | py::array::forcecast>;

/// Evaluates all points of a SampleBatch on the first call for one of them.
class BatchedCallable {
 public:
  BatchedCallable(py::object function, Raised raised) : function_(std::move(function)), raised_(std::move(raised)) {}
  BatchedCallable(const BatchedCallable&) = delete;
  BatchedCallable& operator=(const BatchedCallable&) = delete;
  ~BatchedCallable() {
    const PyGILState_STATE state = PyGILState_Ensure();
    Py_XDECREF(function_.release().ptr());
    PyGILState_Release(state);
  }

  double operator()(std::span<const double> point, int coordinate) {
    const SampleBatch* batch = SampleBatch::current();
    const std::size_t dim = point.size();
    const std::size_t count = batch != nullptr && batch->dim() == dim ? batch->points().size() / dim : 0;
    for (std::size_t step = 0; step < count; ++step) {
      const std::size_t k = (next_ + step) % count;
      if (!std::ranges::equal(point, batch->points().subspan(k * dim, dim))) continue;
      if (batch->number() != batch_ || coordinate != coordinate_) values_ = evaluate(batch->points(), dim, coordinate);
      batch_ = batch->number();
      coordinate_ = coordinate;
      next_ = k + 1;
      return values_.at(k);
    }
    return evaluate(point, dim, coordinate).at(0);
  }

 private:
  std::vector<double> evaluate(std::span<const double> points, std::size_t dim, int coordinate) const {
    poll_limits();
    const PythonScope python;
    try {
      const DenseArray values(function_(DenseArray({points.size() / dim, dim}, points.data()), coordinate));
      return {values.data(), values.data() + values.size()};
    } catch (const py::error_already_set& error) {
      if (!*raised_) *raised_ = std::current_exception();
      if (error.matches(PyExc_KeyboardInterrupt)) throw Error(Error::Kind::interrupted, "stopped in a callable");
      throw Error(Error::Kind::internal, std::string("a callable raised ") + error.what());
    }
  }

  py::object function_;
  Raised raised_;
  std::uint64_t batch_ = 0;
  int coordinate_ = 0;
  std::size_t next_ = 0;  // points are mostly asked for in their order
  std::vector<double> values_;
};

}  // namespace

Field field_from(py::object function, bool uniform, const Raised& raised) {
  auto callable = std::make_shared<BatchedCallable>(std::move(function), raised);
  return {[callable](double x, int i) { return (*callable)({&x, 1}, i); }, uniform};
}

std::vector<Term> terms_from(const py::iterable& terms, const Raised& raised) {
  std::vector<Term> result;
  for (const py::handle item : terms) {
    auto [kind, function, uniform, coordinates] =
        item.cast<std::tuple<std::string, py::object, bool, std::vector<int>>>();
    Term& term = result.emplace_back();
    if (kind == "product") {
      term.product = field_from(function, uniform, raised);
    } else if (kind == "sum") {
      term.sums = {{field_from(function, uniform, raised)}};
    } else if (coordinates.size() == 1) {
      term.factors = {{coordinates[0], [field = field_from(function, true, raised)](double x) { return field(x, 0); }}};
    } else {
      term.general = [callable = std::make_shared<BatchedCallable>(function, raised)](std::span<const double> point) {
        return (*callable)(point, 0);
      };
      term.coordinates = std::move(coordinates);
    }
  }
  return result;
}

StoredFunction function_from(const py::tuple& parts) {
  auto nodes = std::make_shared<std::vector<StoredNode>>();
  for (const py::handle item : parts[2]) {
    const auto [values, breaks] = item.cast<std::pair<DenseArray, DenseArray>>();
    nodes->push_back({{values.shape(0), values.shape(1), values.shape(2)},
                      {values.data(), values.data() + values.size()},
                      {breaks.data(), breaks.data() + breaks.size()}});
  }
  return {parts[0].cast<std::vector<std::array<int, 2>>>(), [nodes](int node) { return nodes->at(node); },
          Scaled(1, parts[1].cast<std::int64_t>())};
}

}  // namespace htwave
