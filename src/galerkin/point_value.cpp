// u(x) is the integral over t > 0 of exp(-t B) f at x, and that is a product of heat solutions in single coordinates.
// Their relative errors only add up over the coordinates, whereas those of a truncated tensor multiply.
#include "galerkin/point_value.hpp"

#include <algorithm>
#include <cmath>
#include <numbers>

#include "basis/legendre.hpp"
#include "galerkin/galerkin_space.hpp"
#include "galerkin/refinement.hpp"
#include "linalg/products.hpp"
#include "space/eigenfunctions.hpp"
#include "space/marking.hpp"
#include "space/projection.hpp"

namespace htwave {
namespace {

constexpr int most_levels = 5;
constexpr Size most_point_cells = 160;        // from which a grid is not refined for the load
constexpr int grading_per_level = 3;          // halvings towards an end or a jump
constexpr double load_gain_per_level = 1e-3;  // of the squared error of projecting the load
constexpr Size seen_modes = 4;                // of a line, which the first grid resolves
constexpr Size panel_points = 12;
constexpr double panel_width = 3;  // in the logarithm of the time
constexpr int most_panel_rounds = 12;
constexpr double quadrature_share = 0.05;  // of the tolerance
constexpr double first_time_share = 1e-4;  // of the tolerance, over the lowest eigenvalue
/// The last time is over that too. A point's value may exceed the L2 norm by e to these powers, plus for each axis.
constexpr double last_exponent = 45;
constexpr double exponent_per_axis = 4;
constexpr double value_rounding = 1e-13;

Matrix values_at(const Cellwise& f, double x) {
  const std::vector<Position>& breaks = f.grid.breaks;
  const Size cell = std::clamp<Size>(std::ranges::upper_bound(breaks, x) - breaks.begin() - 1, 0, f.grid.cells() - 1);
  Matrix values = product(
      row_matrix(legendre_values(static_cast<double>((x - breaks[cell]) / (breaks[cell + 1] - breaks[cell])), f.terms)),
      f.on(cell));
  scale(values.view(), 1 / std::sqrt(f.grid.width(cell)));
  return values;
}

/// For each row of the matrices that `leaf` returns, the tensor with these rows as its leaves.
std::vector<Scaled> contract_rows(const BlockTensor& x, const std::function<Matrix(int node)>& leaf) {
  const Vector root = x.tree->up([&](Task task, const Message& first, const Message& second) {
    Matrix rows = first.empty() ? leaf(task.node) : Matrix(first[0].rows(), x[task.node].ranks[2]);
    for (const Block& block : x[task.node].blocks) {
      const TensorNode& core = *block.core;
      const Matrix half = product(first[0].view().column_range(block.offset[0], core.first_rank),
                                  core.values.view().reshaped(core.first_rank, core.second_rank * core.rank()));
      for (Size row = 0; row < rows.rows(); ++row) {
        multiply(second[0].view().block(row, block.offset[1], 1, core.second_rank),
                 half.view().row_range(row, 1).reshaped(core.second_rank, core.rank()),
                 rows.view().block(row, block.offset[2], 1, core.rank()), block.coefficient, 1);
      }
    }
    Matrix exponents(rows.rows(), 1);
    for (Size row = 0; row < rows.rows(); ++row) {
      int exponent = 0;
      std::frexp(largest_magnitude(rows.view().row_range(row, 1)), &exponent);
      for (double& entry : rows.row(row)) entry = std::ldexp(entry, -exponent);
      exponents(row, 0) = exponent + (first.empty() ? 0 : first[1](row, 0) + second[1](row, 0));
    }
    return task.node == 0 ? message_of(side_by_side(rows, exponents))
                          : message_of(std::move(rows), std::move(exponents));
  })[0];
  std::vector<Scaled> values;
  for (std::size_t k = 0; k < root.size(); k += 2) values.emplace_back(root[k], static_cast<std::int64_t>(root[k + 1]));
  return values;
}

/// Each level halves all cells, grades further towards the places where heat solutions have layers, and follows the
/// load more closely.
Grid grid_of_level(const Operator& op, const Load& load, int node, Grid grid, int level) {
  const Line& line = op.line(node);
  const std::vector<Position> corners = grid.breaks;
  if (!line.is_constant() && line.mass().is_constant())
    grid = lowest_eigenfunctions(line, grid, seen_modes, 1e-4, op.floor()).elements.grid();
  while (grid.cells() < 4) grid = halved(grid);
  for (int k = 0; k < level; ++k) grid = grid.cells() < most_point_cells ? halved(grid) : grid;
  for (int k = 0; k < grading_per_level * (level + 1) && grid.cells() < 2 * most_point_cells; ++k) {
    std::vector<Position> middles;
    for (Size cell = 0; cell < grid.cells(); ++cell) {
      const bool touches = std::ranges::binary_search(corners, grid.breaks[cell]) ||
                           std::ranges::binary_search(corners, grid.breaks[cell + 1]);
      if (touches && grid.can_halve(cell)) middles.push_back(grid.middle(cell));
    }
    grid = with_breaks(grid, middles);
  }
  for (const LoadPart& part : load.parts) {
    for (const LoadColumns& block : part.leaves[node]) {
      if (block.on_grid.plain.grid.cells() == 1 || block.is_image) continue;
      const Cellwise f = mixed(block.on_grid.plain, block.mixing);
      const double budget = std::pow(load_gain_per_level, level + 2) * squared_norm(f.coefficients);
      while (
          split_worst(grid, oscillation(f, grid, order).squared_norms, budget, {}, (level + 1) * most_point_cells / 2))
        continue;
    }
  }
  return grid;
}

/// The integral over the logarithm of the time, by Gauss rules on panels that are halved where they must be.
PointValue heat_integral(const Operator& op, const GalerkinSpace& space, const BlockTensor& negated_load,
                         const Vector& point, double tolerance) {
  const GaussRule& rule = gauss_rule(panel_points);
  const double offset = op.offset().value();
  const double lowest = space.range().lower + offset;
  const double start = std::log(first_time_share * tolerance / std::sqrt(lowest * space.range().upper));
  const double end = std::log((last_exponent + exponent_per_axis * op.dim()) / lowest);
  std::vector<Span> panels;
  for (int k = 0; start + k * panel_width < end; ++k)
    panels.push_back({start + k * panel_width, start + (k + 1) * panel_width});
  PointValue sum;
  Scaled size;
  for (int round = 1; !panels.empty(); ++round) {
    Vector times;
    for (const Span& panel : panels) {
      for (const double t : rule.points) times.push_back(std::exp(panel.lower + t * panel.length()));
    }
    const std::vector<Scaled> heat = contract_rows(negated_load, [&](int node) {
      const Matrix modes = values_at(space.functions(node), point[op.tree()[node].begin]);
      const Vector& energies = space.energies(node);
      Matrix kernel(std::ssize(times), modes.size());
      for (Size row = 0; row < kernel.rows(); ++row) {
        for (Size k = 0; k < kernel.columns(); ++k) {
          const double factor = decay(times[row] * (energies[k] - energies[0]));
          if (factor == 0) break;
          kernel(row, k) = factor * modes(0, k);
        }
      }
      return product(kernel, negated_load[node].leaf.values);
    });
    const double ground =
        offset + op.tree().sum([&](int node) { return op.tree()[node].is_leaf() ? space.energies(node)[0] : 0; });
    std::vector<std::array<Scaled, 2>> parts;  // of each panel: the integral, and the size of the last two terms
    for (Size k = 0; k < std::ssize(panels); ++k) {
      std::array<Scaled, 3> terms{};
      for (Size q = 0; q < panel_points; ++q) {
        const double time = times[k * panel_points + q];
        const Scaled value = heat[k * panel_points + q] * Scaled::power_of_two(-time * ground * std::numbers::log2e) *
                             (-time * panels[k].length());
        const Vector legendre = legendre_values(rule.points[q], panel_points);
        for (Size m = 0; m < 3; ++m)
          terms.at(m) = terms.at(m) + value * (rule.weights[q] * legendre[m == 0 ? 0 : panel_points - m]);
      }
      parts.push_back({terms[0], abs(terms[1]) + abs(terms[2])});
      if (round == 1) size = size + abs(terms[0]);
    }
    std::vector<Span> finer;
    for (Size k = 0; k < std::ssize(panels); ++k) {
      const Span& panel = panels[k];
      if (round < most_panel_rounds && size * std::max(quadrature_share * tolerance, value_rounding) < parts[k][1]) {
        finer.insert(finer.end(), {{panel.lower, panel.lower + panel.length() / 2},
                                   {panel.lower + panel.length() / 2, panel.upper}});
      } else {
        sum = {sum.value + parts[k][0], sum.error + parts[k][1]};
      }
    }
    panels = std::move(finer);
  }
  sum.error = sum.error + size * (value_rounding * op.dim());
  return sum;
}

}  // namespace

std::vector<PointValue> point_values(const Operator& op, const Load& load, std::span<const Vector> points,
                                     double tolerance) {
  std::vector<PointValue> values(points.size());
  if (load.parts.empty()) return values;
  const Tree& tree = op.tree();
  std::vector<std::size_t> open;
  for (std::size_t k = 0; k < points.size(); ++k) {
    const auto is_held = [&](int node) {
      if (!tree[node].is_leaf()) return 0.0;
      const int i = tree[node].begin;
      const std::array<bool, 2> fixed = op.line(node).fixed();
      return (fixed[0] && points[k][i] == op.span(i).lower) || (fixed[1] && points[k][i] == op.span(i).upper) ? 1.0
                                                                                                              : 0.0;
    };
    if (tree.max(is_held) == 0) open.push_back(k);
  }
  for (int level = 0; level < most_levels && !open.empty(); ++level) {
    std::vector<Grid> grids(tree.size());
    tree.each_leaf(
        [&](int node, int) { grids[node] = grid_of_level(op, load, node, jump_grid(op, load, node), level); });
    const GalerkinSpace space(op, grids);
    const BlockTensor negated_load = space.enter(Residual(op, load, nullptr));
    std::erase_if(open, [&](std::size_t k) {
      const PointValue finer = heat_integral(op, space, negated_load, points[k], tolerance);
      values[k] = {finer.value, finer.error + abs(finer.value - values[k].value)};
      return level > 0 && !(abs(finer.value) * tolerance < values[k].error);
    });
  }
  return values;
}

Scaled value_at(const CellTensor& v, const Vector& point) {
  return contract_rows(BlockTensor(v.tensor),
                       [&](int node) { return values_at(v.leaf(node), point[(*v.tensor.tree)[node].begin]); })[0];
}

}  // namespace htwave
