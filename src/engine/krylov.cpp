#include "engine/krylov.hpp"

#include <algorithm>
#include <cmath>

#include "linalg/products.hpp"
#include "space/cell_forms.hpp"

namespace htwave {
namespace {

constexpr int longest_cycle = 40;   // of GMRES; it keeps an array for each step
constexpr double idle_cycle = 0.9;  // a cycle that leaves this share of the cost is the last

Matrix image_of(const Site& site, const Matrix& x) { return site.action.apply(x, site.outside.states, site.team); }

/// The basis is orthonormal in the cost, and Givens' rotations keep the least-squares problem triangular.
void residual_cycle(Descent& descent, const LocalInverse& inverse, int steps, double enough) {
  const Size size = descent.residual.size();
  Vector roots = descent.prices;
  for (double& root : roots) root = std::sqrt(root);
  const auto array_of = [&](std::span<const double> priced) {
    Matrix x = Matrix::uninitialised(descent.residual.rows(), descent.residual.columns());
    std::ranges::transform(priced, roots, x.data(), std::divides());
    return x;
  };
  Matrix basis = Matrix::uninitialised(steps + 1, size);
  Matrix hessenberg(steps + 1, steps);
  Matrix triangle(steps, steps);
  Matrix side(steps + 1, 1);
  std::vector<std::array<double, 2>> rotations;
  const auto rotate = [&](Size k, double& upper, double& lower) {
    const auto [cosine, sine] = rotations[k];
    lower = cosine * lower - sine * std::exchange(upper, cosine * upper + sine * lower);
  };
  side(0, 0) = std::sqrt(descent.cost());
  std::ranges::transform(descent.residual.values(), roots, basis.data(), std::multiplies());
  scale(basis.view().row_range(0, 1), 1 / side(0, 0));
  Size count = 0;
  for (; count < steps && square(side(count, 0)) > enough; ++count) {
    const MutableView next = basis.view().row_range(count + 1, 1);
    std::ranges::transform(image_of(descent.site, inverse(array_of(basis.row(count)))).values(), roots, next.data,
                           std::multiplies());
    Vector column(count + 2);
    for (Size k = 0; k <= count; ++k)
      add(-(column[k] = dot(basis.row(k), next.row(0))), basis.view().row_range(k, 1), next);
    column.back() = std::sqrt(squared_norm(next));
    if (column.back() > 0) scale(next, 1 / column.back());
    for (Size k = 0; k < count + 2; ++k) hessenberg(k, count) = column[k];
    for (Size k = 0; k < count; ++k) rotate(k, column[k], column[k + 1]);
    const double length = std::hypot(column[count], column.back());
    if (!std::isnormal(length)) break;
    rotations.push_back({column[count] / length, column.back() / length});
    column[count] = length;
    for (Size k = 0; k <= count; ++k) triangle(k, count) = column[k];
    rotate(count, side(count, 0), side(count + 1, 0));
  }
  if (count == 0) return;
  const MutableView weights = side.view().row_range(0, count);
  substitute_backwards(triangle.view().block(0, 0, count, count), count, weights);
  const Matrix change = product(transpose(weights), basis.view().row_range(0, count));
  add(-1, inverse(array_of(change.values())), descent.array.view());
  const Matrix image = product(transpose(product(hessenberg.view().block(0, 0, count + 1, count), weights)),
                               basis.view().row_range(0, count + 1));
  add(-1, array_of(image.values()), descent.residual.view());
}

}  // namespace

double Descent::cost() const {
  double sum = 0;
  for (Size k = 0; k < residual.size(); ++k) sum += prices[k] * square(residual.data()[k]);
  return sum;
}

void conjugate_gradients(Descent& descent, const LocalInverse& inverse, int steps, double enough) {
  Matrix direction;
  double last = 0;
  for (int step = 0; step < steps && descent.cost() > enough; ++step) {
    Matrix next = inverse(descent.residual);
    const double squared = dot(next.values(), descent.residual.values());
    if (last > 0) add(squared / last, direction, next.view());
    direction = std::move(next);
    last = squared;
    const Matrix image = image_of(descent.site, direction);
    const double length = squared / dot(direction.values(), image.values());
    if (!(length > 0 && std::isfinite(length))) break;
    add(-length, direction, descent.array.view());
    add(-length, image, descent.residual.view());
  }
}

void minimal_residuals(Descent& descent, const LocalInverse& inverse, int steps, double enough) {
  for (double last = HUGE_VAL; steps > 0; steps -= longest_cycle) {
    const double cost = descent.cost();
    if (!(cost > enough && cost < idle_cycle * std::exchange(last, cost))) return;
    residual_cycle(descent, inverse, std::min(steps, longest_cycle), enough);
  }
}

}  // namespace htwave
