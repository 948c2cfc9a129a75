// In the eigenfunctions of all other coordinates, the reference's equation falls apart into equations (B_i + s) u = f_s
// on one line, one for each eigenvalue s. They are gathered into a few bands of s, and a grid must serve them all.
#include "galerkin/refinement.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>
#include <utility>

#include "core/counters.hpp"
#include "linalg/products.hpp"
#include "space/marking.hpp"
#include "space/projection.hpp"
#include "tensor/scaled_terms.hpp"

namespace htwave {
namespace {

constexpr Size probed_terms = 2;  // beyond the elements' degree; they show the error
constexpr Size most_cells = 1 << 15;
/// The first grids keep at least exp(-this) of the load's squared norm, which is far from underflow.
constexpr double unseen_exponent = 100;

double total(const Vector& values) { return std::accumulate(values.begin(), values.end(), 0.0); }

std::vector<Position> features_of(const Load& load, int node) {
  std::vector<Position> places;
  for (const LoadPart& part : load.parts) {
    for (const LoadColumns& block : part.leaves[node]) std::ranges::copy(block.features, std::back_inserter(places));
  }
  std::ranges::sort(places);
  return places;
}

Grid known_jumps(const Operator& op, const Load& load, int node) {
  Grid grid = break_grid(op, node);
  for (const LoadPart& part : load.parts) {
    for (const LoadColumns& block : part.leaves[node]) grid = with_breaks(grid, block.jumps);
  }
  return grid;
}

/// exp(-s / edge) is near 1 below an edge and near 0 above. So the differences of the Gram matrices under these
/// scalings belong to bands.
std::vector<Bands> bands_of(const GalerkinSpace& space, const BlockTensor& source) {
  const Tree& tree = *source.tree;
  const Spectrum range = space.range();
  Vector rates;
  for (double edge = range.lower; rates.empty() || edge < range.upper; edge *= band_ratio) rates.push_back(0.5 / edge);
  rates.push_back(0);
  const auto above_lowest = [&](int node, const Support&) {
    Vector energies = space.energies(node);
    for (double& energy : energies) energy -= space.energies(node).front();
    return energies;
  };
  const auto centre = [&](std::size_t k) { return k == 0 ? 0 : std::sqrt(band_ratio) * 0.5 / rates[k - 1]; };
  // Without an operator of its own, a parameter only divides by the shift. So one band can stand for all.
  const auto lowest_share = [&](std::size_t k) {
    return k < rates.size() ? range.lower / (range.lower + centre(k)) : 0;
  };
  std::vector<std::vector<Matrix>> factors(tree.size());
  const ScaledTerms terms(source, above_lowest, Arithmetic::gram);
  static_cast<void>(terms.squared_norms(rates, [&](Task task, const std::function<Matrix()>& outer_factor) {
    if (!tree[task.node].is_leaf() && !terms.is_steady(task.node)) return;
    factors[task.node].resize(rates.size());
    Matrix& factor = factors[task.node][task.item] = outer_factor();
    if (terms.is_steady(task.node))
      scale(factor.view(), std::sqrt(lowest_share(task.item) - lowest_share(task.item + 1)));
  }));
  terms.visit_steady([&](int top) { return stacked(factors[top]); },
                     [&](Task task, const std::function<Matrix()>& outer_factor) {
                       if (tree[task.node].is_leaf()) factors[task.node] = message_of(outer_factor());
                     });
  std::vector<Bands> result(tree.size());
  tree.each_leaf([&](int node, int) {
    const double lowest = std::max(range.lower - space.energies(node).front(), 0.0);
    Matrix& below = result[node].all;
    for (std::size_t k = 0; k < factors[node].size(); ++k) {
      Matrix within = gram(std::exchange(factors[node][k], {}));
      const Matrix earlier = std::exchange(below, within);
      if (k > 0) add(-1, earlier, within.view());
      if (largest_magnitude(within) > 0) result[node].bands.push_back({lowest + centre(k), square_root_factor(within)});
    }
  });
  return result;
}

/// The functions of the load at a leaf that are no polynomials, weighted as the other coordinates weigh them.
std::vector<Cellwise> rough_loads(const Load& load, int node, const Matrix& outer) {
  std::vector<Cellwise> functions;
  Size first = node == 0 ? 0 : outer.rows() - load.columns(node);
  for (const LoadPart& part : load.parts) {
    for (const LoadColumns& block : part.leaves[node]) {
      const Cellwise& f = block.on_grid.plain;
      if (f.grid.cells() > 1 && !block.is_image)
        functions.push_back(mixed(f, square_root_factor(outer.view().block(first, first, f.columns(), f.columns()))));
      first += node == 0 ? 0 : f.columns();
    }
  }
  return functions;
}

}  // namespace

LineErrors refine_line(const Operator& op, int node, const Load& load, const LineProblem& problem, Grid& grid) {
  const Line& line = op.line(node);
  const std::vector<Position> features = features_of(load, node);
  const std::vector<Position> corners = op.is_reference() ? std::vector<Position>{} : inner_jumps(op, node);
  const std::vector<Cellwise> rough =
      line.is_parameter() ? std::vector<Cellwise>{} : rough_loads(load, node, problem.bands.all);
  const Size probe_degree = problem.degree + probed_terms;
  std::optional<double> first_error;
  while (true) {
    const Elements elements = line.elements(grid, probe_degree);
    const Matrix loads = elements.loads(problem.source(grid, probe_degree + 1));
    Vector errors(grid.cells());
    const auto count = [&](const Vector& more) { std::ranges::transform(errors, more, errors.begin(), std::plus()); };
    for (const Cellwise& f : rough) count(line.squared_projection_errors(f, grid, probe_degree - 1));
    double energy = total(errors);
    for (const auto& [shift, mixing] : problem.bands.bands) {
      const ElementSolver solver(elements, shift);
      const Matrix coordinates = solver.coordinates(product(loads, transpose(mixing)));
      energy += squared_norm(coordinates);
      count(elements.tail_energies(solver.unknowns(coordinates), problem.degree, shift));
    }
    for (Size cell = 0; cell < grid.cells(); ++cell)
      errors[cell] = grid.width(cell) > problem.narrowest ? errors[cell] : 0;
    first_error = first_error.value_or(total(errors));
    if (!split_worst(grid, std::move(errors), problem.budget(energy), features, problem.most_cells, corners))
      return {energy, *first_error};
  }
}

Grid jump_grid(const Operator& op, const Load& load, int node) {
  return with_breaks(known_jumps(op, load, node), features_of(load, node));
}

std::vector<Grid> initial_grids(const Operator& op, const Load& load) {
  const Tree& tree = op.tree();
  std::vector<Grid> grids(tree.size());
  tree.each_leaf([&](int node, int) {
    Grid& grid = grids[node] = known_jumps(op, load, node);
    for (const LoadPart& part : load.parts) {
      for (const LoadColumns& block : part.leaves[node]) {
        if (block.on_grid.plain.grid.cells() == 1 || block.is_image) continue;
        const Cellwise f = mixed(block.on_grid.plain, block.mixing);
        const double budget = -std::expm1(-unseen_exponent / tree.dim()) * squared_norm(f.coefficients);
        while (
            split_worst(grid, oscillation(f, grid, order).squared_norms, (1 + 1e-9) * budget, {}, most_coupled_cells))
          continue;
      }
    }
  });
  return grids;
}

Refinement refined_grids(const Operator& op, const GalerkinSpace& space, const Residual& source, const Load& load,
                         double accuracy, double least_norm) {
  const PhaseTimer timer(Phase::wavelets);
  const Tree& tree = op.tree();
  std::vector<Bands> bands = bands_of(space, space.enter(source));
  Refinement result{std::vector<Grid>(tree.size())};
  result.norm = std::sqrt(tree.max([&](int node) {
    if (!tree[node].is_leaf()) return 0.0;
    const LineProblem problem{
        .source = [&](const Grid& grid, Size terms) { return source.columns(node, grid, terms); },
        .bands = std::move(bands[node]),
        .budget = [&](double energy) { return square(accuracy) / tree.dim() * std::max(energy, square(least_norm)); },
        .most_cells = op.is_reference() ? most_cells : most_coupled_cells};
    return refine_line(op, node, load, problem, result.grids[node] = space.grid(node)).energy;
  }));
  return result;
}

}  // namespace htwave
