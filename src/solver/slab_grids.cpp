#include "solver/slab_grids.hpp"

#include "galerkin/refinement.hpp"
#include "linalg/factorisations.hpp"
#include "linalg/products.hpp"
#include "space/marking.hpp"
#include "space/projection.hpp"

namespace htwave {
namespace {

constexpr double stiff_phase = 2;  // times the degree; a mode whose energy times the slab's length exceeds it is stiff
constexpr double steepest_grading = 16;      // a layer grows into the next cell, whose refinement takes many halvings
constexpr double steepest_polynomial = 100;  // about the energy of the lowest one that a cell of width 1 misses

/// For each leaf, the mixing that gives its functions the norms which they have in the whole function.
std::vector<Matrix> leaf_weights(const HTensor& v) {
  const EnergyProfile profile = energy_profile(v, [](int, const Support& rows) { return Vector(rows.size()); });
  std::vector<Matrix> factors(v.tree->size());
  v.tree->each_leaf([&](int node, int) { factors[node] = square_root_factor(profile.nodes[node].outer); });
  return factors;
}

/// For each cell, about the energy of what its polynomials miss.
Vector missed_energies(const Operator& op, int node, const Grid& grid) {
  const Coefficient& stiffness = op.line(node).stiffness();
  Vector energies = cell_maxima(stiffness.grid(), stiffness.largest, grid);
  for (Size cell = 0; cell < grid.cells(); ++cell)
    energies[cell] = op.floor() + steepest_polynomial * energies[cell] / square(grid.width(cell));
  return energies;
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

/// Whether a cell of a coarser grid is far wider than one of the cells beside it in the finer grid.
bool is_abrupt(const Grid& coarser, Size cell, const Grid& finer) {
  const Size first = std::ranges::lower_bound(finer.breaks, coarser.breaks[cell]) - finer.breaks.begin();
  const Size end = std::ranges::lower_bound(finer.breaks, coarser.breaks[cell + 1]) - finer.breaks.begin();
  return (first > 0 && coarser.width(cell) > steepest_grading * finer.width(first - 1)) ||
         (end < finer.cells() && coarser.width(cell) > steepest_grading * finer.width(end));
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

std::vector<Grid> grids_holding(const Operator& op, const Load& load, const CellTensor& v, const JumpPrice& price,
                                double cost) {
  const Tree& tree = op.tree();
  const std::vector<Matrix> weights = leaf_weights(v.tensor);
  std::vector<Grid> grids = initial_grids(op, load);
  tree.each_leaf([&](int node, int i) {
    Grid& grid = grids[node];
    if (op.coordinate(i).is_time()) grid = grid.whole();
    const Cellwise f = mixed(v.leaf(node), weights[node]);
    for (bool is_coarse = !op.coordinate(i).is_time(); is_coarse;) {
      Vector errors = element_errors(f, grid, op.line(node).ends());
      std::ranges::transform(errors, missed_energies(op, node, grid), errors.begin(),
                             [&](double error, double energy) { return error * square(price(energy)); });
      is_coarse = split_worst(grid, std::move(errors), square(cost) / (tree.dim() - 1), f.grid.breaks,
                              most_coupled_cells, f.grid.breaks);
    }
  });
  return grids;
}

std::vector<Grid> coarser_grids(const Operator& op, const Load& load, const CellTensor& v, const JumpPrice& price,
                                double cost, double residual) {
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
      const Vector energies = missed_energies(op, node, trial);
      std::vector<Position> needed;
      for (Size cell = 0; cell < trial.cells(); ++cell) {
        const double own = k[cell] * slopes[cell] + (op.floor() + square(rate) / energies[cell]) * values[cell];
        if (parts * own > square(residual) || parts * values[cell] * square(price(energies[cell])) > square(cost) ||
            is_abrupt(trial, cell, grid))
          needed.push_back(*std::ranges::upper_bound(grid.breaks, trial.breaks[cell]));
      }
      const Size before = grid.cells();
      grid = with_breaks(trial, needed);
      idle = grid.cells() < before ? 0 : idle + 1;
    }
    grid = with_breaks(grid, kept.breaks);
  });
  return grids;
}

HTensor without_stiffest(const GalerkinSpace& space, HTensor start, const JumpPrice& price, double cost) {
  const Tree& tree = space.op().tree();
  const std::vector<Matrix> weights = leaf_weights(start);
  tree.each_leaf([&](int node, int i) {
    if (i >= space.op().dim()) return;
    const Vector squares = squared_row_norms(product(start[node].values, transpose(weights[node])));
    Vector kept(squares.size(), 1.0);
    double left = square(cost) / space.op().dim();
    for (std::size_t k = squares.size() - 1; k > 0 && left >= 0; --k) {
      const double energy = space.energies(node)[k];
      left -= squares[k] * square(price(energy));
      if (left >= 0 && energy > space.op().capacity().range.upper * space.op().rate_size()) kept[k] = 0;
    }
    scale_rows(start[node].values.view(), kept);
  });
  return start;
}

// A stiff mode is gone long before the slab ends, and the slab holds it by Radau's polynomial instead.
double stiff_limit(const GalerkinSpace& space, const HTensor& start, const std::function<double(double)>& allowed,
                   double longest) {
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
        if (phase > stiff_phase * degree * op.capacity().range.upper) sum += squares[k] * phase / length / (4 * degree);
      }
      if (!(sum * (tree.dim() - 1) > square(allowed(length)))) return -length;
    }
  });
}

}  // namespace htwave
