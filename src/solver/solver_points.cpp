// The solution at points, which does not come from the iteration.
#include <algorithm>

#include "core/fail.hpp"
#include "core/limits.hpp"
#include "galerkin/point_value.hpp"
#include "solver/resources.hpp"
#include "solver/solver_parts.hpp"

namespace htwave {
namespace {

constexpr double point_share = 0.5;  // of the tolerance; the rest of a point value's error is for the data

}  // namespace

void Solver::check_points(std::span<const Vector> points) const {
  const Operator& op = *parts_->op;
  if (!points.empty() && (!op.offset() || op.dim() < tree().dim())) {
    refuse(
        "--point needs an operator that separates, without parameters: only then is u a sum of products whose values "
        "are known. Enclose a mean over a small box with --quantity instead");
  }
  for (const Vector& point : points) {
    if (std::ssize(point) != op.dim())
      refuse("--point: found {} numbers, but the dimension is {}", point.size(), op.dim());
    for (int i = 0; i < op.dim(); ++i) {
      if (!(point[i] >= op.span(i).lower && point[i] <= op.span(i).upper))
        refuse("--point: x{} = {} is outside the box, which spans {} to {} there", i + 1, point[i], op.span(i).lower,
               op.span(i).upper);
    }
  }
}

std::vector<PointValue> Solver::point_values(std::span<const Vector> points) const {
  check_points(points);
  const Limits limits(std::max(parts_->matrix_bytes, setup_bytes), {});
  const Load& load = parts_->iteration->load();
  std::vector<PointValue> values =
      htwave::point_values(*parts_->op, load, points, point_share * parts_->settings.tolerance);
  const Scaled unit(1, parts_->exponent());
  for (std::size_t k = 0; k < points.size(); ++k) {
    const Scaled lifted = load.lifting ? value_at(load.lifting->function, points[k]) : 0;
    const double data = std::max(parts_->setup->data_accuracy(), load.parts.empty() ? 0 : load.error / load.size) /
                        parts_->op->equivalence().lower;
    values[k] = {unit * (values[k].value + lifted),
                 unit * (values[k].error + (abs(values[k].value) + abs(lifted)) * data)};
  }
  return values;
}

}  // namespace htwave
