#include "operator/cell_map.hpp"

#include <algorithm>
#include <cmath>

#include "basis/legendre.hpp"
#include "linalg/factorisations.hpp"
#include "linalg/products.hpp"
#include "operator/residual.hpp"
#include "space/projection.hpp"

namespace htwave {
namespace {

/// With fewer cells along a side the ranks are low, and the engine is faster.
constexpr Size fewest_map_cells = 4;
constexpr double highest_map_contrast = 1e6;  // beyond it, rounding spoils the elimination on narrow cells
constexpr double map_rounding = 16 * std::numeric_limits<double>::epsilon();

/// The columns that describe each state of a leaf. A last one has the slivers.
enum MapColumn { plain_value, plain_error, slope_value, slope_error, map_columns };

bool is_stepwise_term(const LeafTerm& term) {
  return term.coefficient->fit.terms == 1 && !term.end && !term.is_skew &&
         (term.derivatives == 0 || term.derivatives == (trial_derivative | test_derivative));
}

/// Its numbers are values, not Legendre coefficients. It has no columns if the leaf suits no map.
Cellwise leaf_of_map(const Operator& op, int node) {
  const Line& line = op.line(node);
  Grid grid = line.stiffness().grid().whole();
  Cellwise unsuited = Cellwise::zero(grid, 1, 0);
  if (!line.stiffness().is_constant() || line.ends().is_periodic || line.has_springs()) return unsuited;
  for (const LeafOperator& state : op.states(node)) {
    if (!std::ranges::all_of(state, is_stepwise_term)) return unsuited;
    for (const LeafTerm& term : state) grid = with_breaks(grid, image_breaks(term));
  }
  if (grid.cells() < fewest_map_cells || grid.cells() > most_map_unknowns / 2) return unsuited;

  const Size states = std::ssize(op.states(node));
  Matrix numbers(grid.cells(), states * map_columns + 1);
  for (Size state = 0; state < states; ++state) {
    for (const LeafTerm& term : op.states(node)[state]) {
      const Grid& own = term.coefficient->grid();
      const std::vector<Position> kept = image_breaks(term);
      Vector errors = term.coefficient->errors;
      for (Size cell = 0; cell < own.cells(); ++cell) {
        if (std::ranges::binary_search(kept, own.breaks[cell + 1])) continue;
        const Size place = std::ranges::upper_bound(grid.breaks, own.breaks[cell]) - grid.breaks.begin() - 1;
        numbers(place, states * map_columns) += own.width(cell);
        errors[cell] = 0;
      }
      errors = cell_maxima(own, errors, grid);
      const Matrix means = projected(term.coefficient->fit, grid, 1).coefficients;
      const Size column = state * map_columns + (term.derivatives == 0 ? plain_value : slope_value);
      for (Size cell = 0; cell < grid.cells(); ++cell) {
        const double value = means(cell, 0) / std::sqrt(grid.width(cell));
        numbers(cell, column) += value;
        numbers(cell, column + 1) += errors[cell] + map_rounding * std::abs(value);
      }
    }
  }
  return {std::move(grid), 1, std::move(numbers)};
}

/// The sum of the root's products with these kinds of factors on each cell, and a bound of its error.
PlanePair map_sum(const Operator& op, const PlaneSum& leaves, const std::array<MapColumn, 2>& kinds) {
  const auto& [first, second] = leaves.factors;
  PlanePair sum{Matrix(first.grid.cells(), second.grid.cells()), Matrix(first.grid.cells(), second.grid.cells())};
  for (const auto& [state, value] : op.cores().root_entries(TreeOperator::complete_state)) {
    for (Size i = 0; i < first.grid.cells(); ++i) {
      const double* a = &first.on(i)(0, state[0] * Size{map_columns} + kinds[0]);
      for (Size j = 0; j < second.grid.cells() && (a[0] != 0 || a[1] != 0); ++j) {
        const double* b = &second.on(j)(0, state[1] * Size{map_columns} + kinds[1]);
        sum[0](i, j) += value * a[0] * b[0];
        sum[1](i, j) += std::abs(value) * (a[1] * (std::abs(b[0]) + b[1]) + std::abs(a[0]) * b[1]);
      }
    }
  }
  return sum;
}

/// The antiderivatives that vanish at one end. @pre the last term of each function is zero
Cellwise antiderivatives(const Cellwise& f, int end) {
  Cellwise sum = Cellwise::zero(f.grid, f.terms, f.columns());
  Matrix below(1, f.columns());
  if (end == 1) add(-1, integrals(f), below.view());
  for (Size cell = 0; cell < f.grid.cells(); ++cell) {
    const double width = f.grid.width(cell);
    const auto into = [&](Size m) { return sum.on(cell).row_range(m, 1); };
    add(std::sqrt(width), below, into(0));
    for (Size m = 0; m + 1 < f.terms; ++m) {
      const View own = f.on(cell).row_range(m, 1);
      add(width * legendre_link(m + 1), own, into(m + 1));
      add(m == 0 ? width / 2 : -width * legendre_link(m), own, into(m == 0 ? 0 : m - 1));
    }
    add(std::sqrt(width), f.on(cell).row_range(0, 1), below.view());
  }
  return sum;
}

/// Each leaf has the plain parts of its columns, and then their fluxes.
PlaneSum plane_load(const Operator& op, const Load& load) {
  const auto leaf = [&](int node) {
    Grid grid = op.span(op.tree()[node].begin).grid();
    Size terms = 1;
    for (const LoadPart& part : load.parts) {
      for (const LoadColumns& block : part.leaves[node]) {
        grid = with_breaks(grid, block.on_grid.plain.grid.breaks);
        terms = std::max({terms, block.on_grid.plain.terms, block.on_grid.flux.terms});
      }
    }
    const auto [plain, flux] = Residual(op, load, nullptr).columns(node, grid, terms);
    return Cellwise{grid, terms + 1, side_by_side(projected(plain, grid, terms + 1).coefficients, flux.coefficients)};
  };
  return plane_sum(op.tree(), leaf, [&] {
    Matrix core;
    for (const LoadPart& part : load.parts) {
      const TensorNode& root = part.transfers[0];
      Matrix larger(core.rows() + root.first_rank, core.columns() + root.second_rank);
      copy(core, larger.view().block(0, 0, core.rows(), core.columns()));
      copy(root.values.view().reshaped(root.first_rank, root.second_rank),
           larger.view().block(core.rows(), core.columns(), root.first_rank, root.second_rank));
      core = std::move(larger);
    }
    return core;
  });
}

}  // namespace

// A message has the shape of a matrix, its entries, and for a leaf each break as two doubles.
PlaneSum plane_sum(const Tree& tree, const std::function<Cellwise(int node)>& leaf,
                   const std::function<Matrix()>& root) {
  const std::vector<Vector> messages = tree.gather([&](int node) {
    const Cellwise own = node > 0 ? leaf(node) : Cellwise{.coefficients = root ? root() : Matrix()};
    Vector message{static_cast<double>(own.coefficients.rows()), static_cast<double>(own.columns())};
    message.insert(message.end(), own.coefficients.values().begin(), own.coefficients.values().end());
    for (const Position place : own.grid.breaks)
      message.insert(message.end(),
                     {static_cast<double>(place), static_cast<double>(place - static_cast<double>(place))});
    return message;
  });
  const auto matrix_of = [&](int node) {
    const auto columns = static_cast<Size>(messages[node][1]);
    return Matrix(View{messages[node].data() + 2, static_cast<Size>(messages[node][0]), columns, columns});
  };
  PlaneSum sum;
  tree.comm().together([&] {
    sum.core = matrix_of(0);
    for (int c = 0; c < 2; ++c) {
      const int node = tree[0].children.at(c);
      Cellwise& f = sum.factors.at(c);
      f.coefficients = matrix_of(node);
      for (Size k = 2 + f.coefficients.size(); k < std::ssize(messages[node]); k += 2)
        f.grid.breaks.push_back(Position{messages[node][k]} + messages[node][k + 1]);
      f.terms = f.coefficients.rows() / f.grid.cells();
    }
  });
  return sum;
}

PlaneSum plane_sum(const CellTensor& v) {
  const TensorNode& root = v.tensor[0];
  return plane_sum(
      *v.tensor.tree, [&](int node) { return v.leaf(node); },
      [&] { return Matrix(root.values.view().reshaped(root.first_rank, root.second_rank)); });
}

PlanePair gradient_on(const PlaneSum& v, const std::array<Grid, 2>& grids, Size terms) {
  const auto factor = [&](int c, bool slopes) {
    return projected(slopes ? derivative(v.factors.at(c)) : v.factors.at(c), grids.at(c), terms).coefficients;
  };
  const auto along = [&](int c) { return product(product(factor(0, c == 0), v.core), transpose(factor(1, c == 1))); };
  return {along(0), along(1)};
}

std::optional<std::array<Grid, 2>> CellMap::joined(const std::array<Grid, 2>& own, Size degree) const {
  const std::array both{with_breaks(grids[0], own[0].breaks), with_breaks(grids[1], own[1].breaks)};
  const auto suits = [&](const Grid& grid) {
    return grid.cells() * degree <= most_map_unknowns && grid.smallest_width() >= narrowest_map_cell;
  };
  return std::ranges::all_of(both, suits) ? std::optional(both) : std::nullopt;
}

PlanePair CellMap::spread(const PlanePair& numbers, const std::array<Grid, 2>& finer) const {
  std::array<std::vector<Size>, 2> cells;
  for (int c = 0; c < 2; ++c) {
    const std::vector<Position>& breaks = grids.at(c).breaks;
    for (Size cell = 0; cell < finer.at(c).cells(); ++cell)
      cells.at(c).push_back(std::ranges::upper_bound(breaks, finer.at(c).breaks[cell]) - breaks.begin() - 1);
  }
  const auto on_finer = [&](View own) {
    Matrix result(finer[0].cells(), finer[1].cells());
    for (Size i = 0; i < result.rows(); ++i) {
      for (Size j = 0; j < result.columns(); ++j) result(i, j) = own(cells[0][i], cells[1][j]);
    }
    return result;
  };
  return {on_finer(numbers[0]), on_finer(numbers[1])};
}

std::optional<CellMap> cell_map(const Operator& op) {
  const Tree& tree = op.tree();
  if (tree.dim() != 2 || op.dim() != 2 || !op.is_symmetric() || op.is_reference() || op.is_weighted() ||
      op.is_singular() || op.fit_errors().any() || op.contrast() > highest_map_contrast)
    return std::nullopt;
  const PlaneSum leaves = plane_sum(tree, [&](int node) { return leaf_of_map(op, node); });
  if (leaves.factors[0].columns() == 0 || leaves.factors[1].columns() == 0) return std::nullopt;
  const std::vector<Vector> lines = tree.gather([&](int node) {
    if (node == 0) return Vector{};
    const Line& line = op.line(node);
    return Vector{line.fixed()[0] ? 1.0 : 0.0, line.fixed()[1] ? 1.0 : 0.0, line.stiffness().minimum()};
  });
  CellMap map{.grids = leaves.grids(), .reference = HUGE_VAL};
  bool suits = true;
  tree.comm().together([&] {
    for (const MapColumn kind : {plain_value, slope_value})
      suits = suits && largest_magnitude(map_sum(op, leaves, {kind, kind})[1]) == 0;
    for (int c = 0; c < 2; ++c) {
      const Vector& line = lines[tree[0].children.at(c)];
      map.faces.fixed.at(c) = {line[0] != 0, line[1] != 0};
      map.reference = std::min(map.reference, line[2]);
      const Cellwise& own = leaves.factors.at(c);
      for (Size cell = 0; cell < own.grid.cells(); ++cell)
        map.slivers.at(c).push_back(own.on(cell)(0, own.columns() - 1));
      const auto [values, errors] =
          map_sum(op, leaves, {c == 0 ? slope_value : plain_value, c == 1 ? slope_value : plain_value});
      map.lowest.at(c) = map.diffusion.at(c) = values;
      add(-1, errors, map.lowest.at(c).view());
      suits = suits && std::ranges::min(map.lowest.at(c).values()) > 0;
    }
  });
  suits = suits && map.faces.fixed != PlaneFaces{}.fixed && map.joined(map.grids, 2);
  return tree.comm().max(suits ? 0 : 1) == 0 ? std::optional(std::move(map)) : std::nullopt;
}

// In a coordinate with a Dirichlet face, a plain part is the flux of minus its antiderivative that vanishes at the
// other end. No product has a flux in both coordinates.
LoadFlux::LoadFlux(const Operator& op, const Load& load, const PlaneFaces& faces)
    : held_(faces.fixed[0][0] || faces.fixed[0][1] ? 0 : 1) {
  PlaneSum whole = plane_load(op, load);
  op.tree().comm().together([&] {
    core_ = std::move(whole.core);
    for (int c = 0; c < 2; ++c) {
      const auto& [grid, terms, both] = whole.factors.at(c);
      const Size count = both.columns() / 2;
      columns_.at(c) = {{grid, terms, Matrix(both.view().column_range(0, count))},
                        {grid, terms, Matrix(both.view().column_range(count, count))}};
    }
    integrated_ = antiderivatives(columns_.at(held_).plain, faces.fixed.at(held_)[0] ? 1 : 0);
    scale(integrated_.coefficients.view(), -1);
  });
}

// What a product of two projections loses has a squared norm of at most the sum of what each loses alone. A plain part
// that the other coordinate loses has the mean zero on each cell, so it is the flux of its far smaller antiderivative.
// Two such losses meet in each direction, so each square counts twice.
LoadFlux::Projection LoadFlux::on(const std::array<Grid, 2>& grids, Size terms) const {
  const Matrix zero(grids[0].cells() * terms, grids[1].cells() * terms);
  Projection result{{zero, zero}, {Vector(grids[0].cells()), Vector(grids[1].cells())}};
  const auto lose = [&](int c, const Cellwise& own, const Cellwise& other, Vector Oscillation::*measure) {
    const Matrix mixing = product(square_root_factor(gram(other.coefficients)), Operand(core_, c == 0));
    const Vector squares = oscillation(mixed(own, mixing), grids.at(c), terms).*measure;
    for (std::size_t cell = 0; cell < squares.size(); ++cell) result.losses.at(c)[cell] += 2 * squares[cell];
  };
  const auto add_flux = [&](int c, const Cellwise& flux) {
    const Cellwise& first = c == 0 ? flux : columns_[0].plain;
    const Cellwise& second = c == 1 ? flux : columns_[1].plain;
    multiply(product(projected(first, grids[0], terms).coefficients, core_),
             transpose(projected(second, grids[1], terms).coefficients), result.field.at(c).view(), 1, 1);
    lose(c, flux, columns_.at(1 - c).plain, &Oscillation::squared_norms);
    const auto steps = static_cast<double>(first.grid.cells() + second.grid.cells() + core_.rows());
    const std::array norms{column_norms(first.coefficients), column_norms(second.coefficients)};
    for (Size i = 0; i < core_.rows(); ++i) {
      for (Size j = 0; j < core_.columns(); ++j)
        result.rounding += map_rounding * steps * std::abs(core_(i, j)) * norms[0][i] * norms[1][j];
    }
  };
  for (int c = 0; c < 2; ++c) {
    add_flux(c, columns_.at(c).flux);
    lose(1 - c, columns_.at(1 - c).plain, columns_.at(c).flux, &Oscillation::squared_norms);
  }
  add_flux(held_, integrated_);
  lose(1 - held_, columns_.at(1 - held_).plain, columns_.at(held_).plain, &Oscillation::squared_antiderivatives);
  return result;
}

}  // namespace htwave
