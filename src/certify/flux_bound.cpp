#include "certify/flux_bound.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>

#include "basis/legendre.hpp"
#include "certify/allowances.hpp"
#include "operator/residual.hpp"

namespace htwave {
namespace {

constexpr Size least_stream_degree = 3;
constexpr double unseen_degree_share = 1e-10;  // of the squared slopes; terms below it do not count for the degree

long double sum_of_entries(std::span<const double> numbers) {
  return std::accumulate(numbers.begin(), numbers.end(), 0.0L);
}

Matrix reciprocals(Matrix numbers) {
  for (double& number : numbers.values()) number = 1 / number;
  return numbers;
}

/// The integral of the weights times the squared field, on each cell.
Matrix weighted_squares(const PlanePair& field, const PlanePair& weights) {
  Matrix sum(weights[0].rows(), weights[0].columns());
  for (int c = 0; c < 2; ++c) {
    const Matrix squares = squared_cell_norms(field.at(c), field.at(c).rows() / sum.rows());
    for (Size k = 0; k < sum.size(); ++k) sum.data()[k] += weights.at(c).data()[k] * squares.data()[k];
  }
  return sum;
}

/// About the degree of a function in its first coordinate, from its slope in the second.
Size apparent_degree(View slopes, Size terms) {
  Vector squares(terms);
  for (Size i = 0; i < slopes.rows; ++i) squares[i % terms] += dot(slopes.row(i), slopes.row(i));
  Size degree = std::min(terms, order) - 1;
  while (degree > least_stream_degree && squares[degree] <= unseen_degree_share * squares[0]) --degree;
  return degree;
}

/// The curl of a stream function has no divergence, and no flux through faces on which the function is constant.
PlaneFaces stream_faces(const PlaneFaces& dirichlet) {
  PlaneFaces faces;
  for (int c = 0; c < 2; ++c) {
    const auto [lower, upper] = dirichlet.fixed.at(c);
    const bool are_apart = !lower && !upper && dirichlet.fixed.at(1 - c) == std::array{true, true};
    faces.fixed.at(c) = {!lower, !upper && !are_apart};
    if (are_apart) faces.level = c;
  }
  return faces;
}

/// Subtracts the curl that makes the field least in the norm with these resistances, and returns the rounding in L2.
double subtract_curl(const CellMap& map, const std::array<Grid, 2>& grids, Size degree, const PlanePair& resistances,
                     PlanePair& field) {
  const PlaneElements elements(grids, degree, stream_faces(map.faces));
  PlanePair turned{field[1], field[0]};
  scale_cells(turned[0], resistances[1]);
  scale_cells(turned[1], resistances[0]);
  scale(turned[0].view(), -1);
  const std::optional<Matrix> stream = elements.solve({resistances[1], resistances[0]}, turned);
  if (!stream) return 0;
  turned = elements.gradient(*stream, field[0].rows() / grids[0].cells());
  add(-1, turned[1], field[0].view());
  add(1, turned[0], field[1].view());
  double inverse_widths = 0;
  for (const Grid& grid : grids) {
    for (Size cell = 0; cell < grid.cells(); ++cell) inverse_widths += 1 / grid.width(cell);
  }
  return stage_rounding * square(static_cast<double>(degree + 1)) * largest_magnitude(*stream) *
         std::sqrt(inverse_widths);
}

/// Bounds the squared L2 norm of a field on the slivers. On a share s of its cell, a polynomial with n terms has at
/// most n^2 s of its squared norm.
double on_slivers(const CellMap& map, const std::array<Grid, 2>& grids, const PlanePair& field) {
  const Size terms = field[0].rows() / grids[0].cells();
  Matrix squares = squared_cell_norms(field[0], terms);
  add(1, squared_cell_norms(field[1], terms), squares.view());
  double sum = 0;
  for (int c = 0; c < 2; ++c) {
    const Vector widths = cell_maxima(map.grids.at(c), map.slivers.at(c), grids.at(c));
    for (Size cell = 0; cell < squares.rows(); ++cell) {
      const double share = std::min(square(static_cast<double>(terms)) * widths[cell] / grids.at(c).width(cell), 1.0);
      sum += share * static_cast<double>(sum_of_entries(squares.row(cell)));
    }
    squares = transposed(squares);
  }
  return sum;
}

Size field_terms(const PlaneSum& v) { return std::max({v.factors[0].terms, v.factors[1].terms, order + 1}); }

/// The bound, the energy, and the errors of the strips.
Vector flux_numbers(const CellMap& map, const LoadFlux& load, const PlaneSum& v, const std::array<Grid, 2>& grids,
                    double least_equivalence) {
  const Size terms = field_terms(v);
  PlanePair field = gradient_on(v, grids, terms);
  const Size degree =
      std::min(apparent_degree(field[1], terms), most_map_unknowns / std::max(grids[0].cells(), grids[1].cells()));
  const PlanePair diffusion = map.spread(map.diffusion, grids);
  const auto energy = static_cast<double>(sum_of_entries(weighted_squares(field, diffusion).values()));
  LoadFlux::Projection source = load.on(grids, terms);
  for (int c = 0; c < 2; ++c) {
    scale_cells(field.at(c), diffusion.at(c));
    add(-1, std::exchange(source.field.at(c), {}), field.at(c).view());
  }
  const PlanePair resistances = map.spread({reciprocals(map.lowest[0]), reciprocals(map.lowest[1])}, grids);
  const double rounding = source.rounding + subtract_curl(map, grids, degree, resistances, field);

  // What is known only in L2 meets the least diffusion.
  const double least = least_equivalence * map.reference;
  const auto lost = static_cast<double>(sum_of_entries(source.losses[0]) + sum_of_entries(source.losses[1]));
  Matrix squares = weighted_squares(field, resistances);
  Vector numbers{std::sqrt(static_cast<double>(sum_of_entries(squares.values()))) +
                     (std::sqrt(lost) + std::sqrt(on_slivers(map, grids, field)) + rounding) / std::sqrt(least),
                 energy};
  for (int c = 0; c < 2; ++c) {
    for (Size cell = 0; cell < squares.rows(); ++cell)
      numbers.push_back(static_cast<double>(sum_of_entries(squares.row(cell))) + source.losses.at(c)[cell] / least);
    squares = transposed(squares);
  }
  return numbers;
}

Vector from_coordinator(const Communicator& comm, const std::function<Vector()>& work) {
  Vector numbers;
  comm.together([&] {
    if (comm.is_coordinator()) numbers = work();
  });
  return comm.broadcast(std::move(numbers));
}

}  // namespace

std::optional<FluxBound> flux_bound(const Operator& op, const Load& load, const CellTensor& v) {
  const std::optional<CellMap> map = load.parts.empty() ? std::nullopt : cell_map(op);
  if (!map) return std::nullopt;
  const PlaneSum function = plane_sum(v);
  const auto grids = map->joined(function.grids(), least_stream_degree);
  if (!grids) return std::nullopt;
  const LoadFlux source(op, load, map->faces);
  const Vector numbers = from_coordinator(
      op.tree().comm(), [&] { return flux_numbers(*map, source, function, *grids, op.equivalence().lower); });
  const auto second = numbers.begin() + 2 + (*grids)[0].cells();
  return FluxBound{numbers[0], numbers[1], {Vector(numbers.begin() + 2, second), Vector(second, numbers.end())}};
}

double fitted_energy(const Operator& op, const CellTensor& v) {
  if (const std::optional<CellMap> map = cell_map(op)) {
    const PlaneSum function = plane_sum(v);
    if (const auto grids = map->joined(function.grids(), least_stream_degree)) {
      return from_coordinator(op.tree().comm(), [&] {
        const Matrix squares =
            weighted_squares(gradient_on(function, *grids, field_terms(function)), map->spread(map->diffusion, *grids));
        return Vector{static_cast<double>(sum_of_entries(squares.values()))};
      })[0];
    }
  }
  return Residual(op, Load{}, &v).at(v);
}

}  // namespace htwave
