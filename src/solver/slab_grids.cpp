#include "solver/slab_grids.hpp"

#include "galerkin/refinement.hpp"
#include "linalg/factorisations.hpp"
#include "linalg/products.hpp"
#include "space/marking.hpp"
#include "space/projection.hpp"

namespace htwave {
namespace {

constexpr double stiff_phase = 2;  // times the degree; a mode whose energy times the slab's length exceeds it is stiff
constexpr double steepest_polynomial = 100;  // about the energy of the lowest one that a cell of width 1 misses

/// For each leaf, the mixing that gives its functions the norms which they have in the whole function.
std::vector<Matrix> leaf_weights(const HTensor& v) {
  const EnergyProfile profile = energy_profile(v, [](int, const Support& rows) { return Vector(rows.size()); });
  std::vector<Matrix> factors(v.tree->size());
  v.tree->each_leaf([&](int node, int) { factors[node] = square_root_factor(profile.nodes[node].outer); });
  return factors;
}

/// For each cell, the squared error of the L2 projection on the continuous elements.
Vector element_errors(const Cellwise& f, const Grid& grid, Ends ends) {
  ends.springs = {};
  const Elements elements(grid, ends, CellForms::diagonal(Vector(grid.cells()), element_degree),
                          CellForms::diagonal(Vector(grid.cells(), 1.0), order));
  Cellwise broken = projected(f, grid, order);
  const Continuous nearest = elements.functions(ElementSolver(elements, 0).solve(elements.loads({broken, {}})));
  add(-1, nearest.values.coefficients, broken.coefficients.view());
  Vector errors = squared_cell_norms(broken);
  std::ranges::transform(errors, oscillation(f, grid, order).squared_norms, errors.begin(), std::plus());
  return errors;
}

/// Without every other break from the `first` on, but for those that must stay.
Grid thinned(const Grid& grid, Size first, const Grid& kept) {
  Grid result;
  for (Size k = 0; k <= grid.cells(); ++k) {
    if (k % 2 != first % 2 || std::ranges::binary_search(kept.breaks, grid.breaks[k]))
      result.breaks.push_back(grid.breaks[k]);
  }
  return result;
}

}  // namespace

std::vector<Grid> grids_holding(const Operator& op, const Load& load, const CellTensor& v, double error) {
  const Tree& tree = op.tree();
  const std::vector<Matrix> weights = leaf_weights(v.tensor);
  std::vector<Grid> grids = initial_grids(op, load);
  tree.each_leaf([&](int node, int i) {
    Grid& grid = grids[node];
    if (op.coordinate(i).is_time()) grid = grid.whole();
    const Cellwise f = mixed(v.leaf(node), weights[node]);
    while (!op.coordinate(i).is_time() &&
           split_worst(grid, element_errors(f, grid, op.line(node).ends()), square(error) / (tree.dim() - 1),
                       f.grid.breaks, most_coupled_cells, f.grid.breaks))
      continue;
  });
  return grids;
}

std::vector<Grid> coarser_grids(const Operator& op, const Load& load, const CellTensor& v, double error,
                                double residual) {
  const Tree& tree = op.tree();
  const std::vector<Matrix> weights = leaf_weights(v.tensor);
  const double rate = op.capacity().range.upper * op.rate_size() / static_cast<double>(order * order);
  std::vector<Grid> grids = v.grids;
  tree.each_leaf([&](int node, int i) {
    if (op.coordinate(i).is_time()) return;
    const Grid kept = jump_grid(op, load, node);
    const Continuous f = with_slopes(mixed(v.leaf(node), weights[node]));
    const Coefficient& stiffness = op.line(node).stiffness();
    Grid& grid = grids[node];
    for (Size first = 1, idle = 0; idle < 2; ++first) {
      const Grid trial = thinned(grid, first, kept);
      const Vector values = oscillation(f.values, trial, order).squared_norms;
      const Vector slopes = oscillation(f.slopes, trial, element_degree).squared_norms;
      const Vector k = cell_maxima(stiffness.grid(), stiffness.largest, trial);
      const auto parts = static_cast<double>((tree.dim() - 1) * trial.cells());
      std::vector<Position> needed;
      for (Size cell = 0; cell < trial.cells(); ++cell) {
        const double energy = op.floor() + steepest_polynomial * k[cell] / square(trial.width(cell));
        const double cost = k[cell] * slopes[cell] + (op.floor() + square(rate) / energy) * values[cell];
        const Position inner = *std::ranges::upper_bound(grid.breaks, trial.breaks[cell]);
        if (parts * cost > square(residual) || parts * values[cell] > square(error)) needed.push_back(inner);
      }
      const Size before = grid.cells();
      grid = with_breaks(trial, needed);
      idle = grid.cells() < before ? 0 : idle + 1;
    }
    grid = with_breaks(grid, kept.breaks);
  });
  return grids;
}

// A stiff mode is gone long before the slab ends, and the slab holds it by Radau's polynomial instead.
double stiff_limit(const GalerkinSpace& space, const HTensor& start, double error, double longest) {
  const Operator& op = space.op();
  const Tree& tree = op.tree();
  const std::vector<Matrix> weights = leaf_weights(start);
  const auto degree = static_cast<double>(op.coordinate(tree.dim() - 1).degree);
  return -tree.max([&](int node) {
    if (!tree[node].is_leaf()) return -longest;
    const Vector squares = squared_row_norms(product(start[node].values, transpose(weights[node])));
    const Vector& energies = space.energies(node);
    for (double length = longest;; length /= 2) {
      double sum = 0;
      for (std::size_t k = 0; k < squares.size(); ++k) {
        const double phase = (energies[k] - energies[0]) * length;
        if (phase > stiff_phase * degree * op.capacity().range.upper) sum += squares[k] * phase / (8 * degree);
      }
      if (!(sum * (tree.dim() - 1) > square(error))) return -length;
    }
  });
}

}  // namespace htwave
