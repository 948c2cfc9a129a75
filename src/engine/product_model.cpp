#include "engine/product_model.hpp"

#include <algorithm>
#include <cmath>

#include "core/watch.hpp"
#include "parallel/decisions.hpp"
#include "space/projection.hpp"

namespace htwave {
namespace {

constexpr int model_halvings = 7;        // of a side
constexpr int fine_model_dimension = 4;  // up to which there is one more
constexpr int feature_halvings = 2;      // of the cells of the coefficients and of the given functions
constexpr Size most_feature_cells = 256;
constexpr double narrowest_model_cell = 1e-7;
constexpr int most_relaxing_sweeps = 60;
constexpr double settled_change = 1e-3;  // of the kinetic energy, in a sweep
constexpr int inverse_iterations = 2;
constexpr std::array shift_shares{0.9, 0.5, 0.0};  // of the present energy; the first that stays below the lowest

Grid model_grid(const Operator& op, int node, Grid features) {
  for (const LeafOperator& state : op.states(node)) {
    for (const LeafTerm& term : state) features = with_breaks(features, term.coefficient->grid().breaks);
  }
  for (int k = 0; k < feature_halvings && 2 * features.cells() <= most_feature_cells; ++k) features = halved(features);
  Grid even = features.whole();
  for (int k = 0; k < model_halvings + (op.tree().dim() <= fine_model_dimension ? 1 : 0); ++k) even = halved(even);
  const Grid all = with_breaks(features, even.breaks);
  const Position least = narrowest_model_cell * all.length();
  Grid kept{{all.breaks.front()}};
  for (const Position place : all.breaks) {
    if (place - kept.breaks.back() > least && all.breaks.back() - place > least) kept.breaks.push_back(place);
  }
  kept.breaks.push_back(all.breaks.back());
  return kept;
}

/// A row for each state, with the means of its terms that have these derivatives. Zero rows at the end are left out.
Vector cell_means(const std::vector<LeafOperator>& states, const Grid& grid, int derivatives) {
  Vector table;
  for (Size state = 0; state < std::ssize(states); ++state) {
    for (const LeafTerm& term : states[state]) {
      if (term.derivatives != derivatives || term.end || term.is_skew) continue;
      table.resize((state + 1) * grid.cells());
      const Matrix means = projected(term.coefficient->fit, grid, 1).coefficients;
      for (Size cell = 0; cell < grid.cells(); ++cell)
        table[state * grid.cells() + cell] += means(cell, 0) / std::sqrt(grid.width(cell));
    }
  }
  return table;
}

Vector weighted_rows(const Matrix& table, const Vector& weights) {
  Vector sum(table.columns());
  for (Size row = 0; row < table.rows(); ++row) {
    for (Size cell = 0; cell < table.columns() && weights[row] != 0; ++cell)
      sum[cell] += weights[row] * table(row, cell);
  }
  return sum;
}

Size downhill_from(Size cell, const Vector& potential, bool is_periodic) {
  const Size cells = std::ssize(potential);
  for (const Size step : {Size{1}, cells - 1}) {
    const Size last = step == 1 ? cells - 1 : 0;
    while ((is_periodic || cell != last) && potential[(cell + step) % cells] < potential[cell])
      cell = (cell + step) % cells;
  }
  return cell;
}

/// A tridiagonal form. Cell c is tied to the one before it by links[c], and the ends to the ground.
struct Chain {
  Vector links;
  Vector potential;
  Vector widths;

  [[nodiscard]] double energy(const Vector& f) const {
    double sum = links.back() * square(f.back());
    for (std::size_t c = 0; c < f.size(); ++c)
      sum += links[c] * square(f[c] - (c > 0 ? f[c - 1] : 0)) + potential[c] * widths[c] * square(f[c]);
    return sum;
  }

  /// Steps of inverse iteration. Says whether the shift is below the lowest eigenvalue; if not, nothing has changed.
  bool smooth(Vector& f, double shift) const {
    Vector pivots(f.size());
    double ground = links[0];
    for (std::size_t c = 0; c < f.size(); ++c) {
      ground += (potential[c] - shift) * widths[c];
      if (!((pivots[c] = ground + links[c + 1]) > 0)) return false;
      ground *= links[c + 1] / pivots[c];
    }
    for (int step = 0; step < inverse_iterations; ++step) {
      for (std::size_t c = 0; c < f.size(); ++c)
        f[c] = (f[c] * widths[c] + (c > 0 ? links[c] * f[c - 1] : 0)) / pivots[c];
      for (std::size_t c = f.size() - 1; c > 0; --c) f[c - 1] += links[c] * f[c] / pivots[c - 1];
      const double largest = std::ranges::max(f);
      double squared = 0;
      for (std::size_t c = 0; c < f.size(); ++c) squared += widths[c] * square(f[c] / largest);
      for (double& value : f) value /= largest * std::sqrt(squared);
    }
    return true;
  }
};

}  // namespace

Vector ProductModel::Field::rim(bool is_periodic) const {
  const Size cells = std::ssize(potential);
  Vector raised(cells, HUGE_VAL);
  for (const Size step : {Size{1}, cells - 1}) {
    const Size reach = is_periodic ? cells : step == 1 ? cells - bottom : bottom + 1;
    double highest = 0;
    for (Size k = 0, cell = bottom; k < reach; ++k, cell = (cell + step) % cells) {
      highest = std::max(highest, potential[cell] - potential[bottom]);
      raised[cell] = std::min(raised[cell], highest);
    }
  }
  return raised;
}

ProductModel::ProductModel(const Operator& op, const std::vector<Grid>& grids) : op_(&op), axes_(op.tree().dim()) {
  const Tree& tree = op.tree();
  const std::vector<Vector> gathered = tree.gather([&](int node) {
    if (!tree[node].is_leaf()) return Vector{};
    const Grid grid = model_grid(op, node, grids[node]);
    const auto& [fixed, springs, is_periodic] = op.line(node).ends();
    Vector numbers{fixed[0] ? 1.0 : 0.0, fixed[1] ? 1.0 : 0.0, springs[0], springs[1], is_periodic ? 1.0 : 0.0};
    for (const Vector& part : {Vector(grid.breaks.begin(), grid.breaks.end()), cell_means(op.states(node), grid, 0),
                               cell_means(op.states(node), grid, trial_derivative | test_derivative)}) {
      numbers.push_back(static_cast<double>(part.size()));
      numbers.insert(numbers.end(), part.begin(), part.end());
    }
    return numbers;
  });
  tree.comm().together([&] {
    for (int node = 0; node < tree.size(); ++node) {
      if (!tree[node].is_leaf()) continue;
      Axis& axis = axes_[tree[node].begin];
      NumberReader reader(gathered[node]);
      axis.ends = {
          {reader.number() != 0, reader.number() != 0}, {reader.number(), reader.number()}, reader.number() != 0};
      const std::span<const double> breaks = reader.numbers(reader.count());
      axis.grid.breaks.assign(breaks.begin(), breaks.end());
      for (Size cell = 0; cell < axis.grid.cells(); ++cell) axis.widths.push_back(axis.grid.width(cell));
      for (Matrix* table : {&axis.potentials, &axis.stiffnesses}) {
        *table = row_matrix(reader.numbers(reader.count()));
        table->reshape(table->size() / axis.grid.cells(), axis.grid.cells());
      }
    }
  });
}

double ProductModel::sweep_work() const {
  constexpr Size per_cell = 150;  // for the chains, which divide
  Size work = 0;
  for (const Axis& axis : axes_)
    work += 4 * (axis.potentials.size() + axis.stiffnesses.size()) + per_cell * axis.grid.cells();
  for (int node = 0; node < op_->tree().size(); ++node) work += 12 * op_->cores().entries(node);
  return static_cast<double>(work);
}

Size ProductModel::cell_at(int coordinate, double share) const {
  const Grid& own = grid(coordinate);
  const auto above = std::ranges::upper_bound(own.breaks, own.breaks.front() + share * own.length());
  return std::clamp<Size>(above - own.breaks.begin() - 1, 0, own.cells() - 1);
}

ProductModel::Product ProductModel::at(const Vector& shares) const {
  Product product{{}, std::vector<Field>(axes_.size()), Vector(axes_.size())};
  for (int i = 0; i < std::ssize(axes_); ++i) {
    const Size cell = cell_at(i, shares[i]);
    product.factors.emplace_back(axes_[i].widths.size())[cell] = 1 / std::sqrt(axes_[i].widths[cell]);
  }
  return product;
}

// Each difference of two cells has its share in both.
Vector ProductModel::squared_slopes(const Axis& axis, const Vector& factor) {
  const std::size_t cells = factor.size();
  Vector squares(cells);
  for (std::size_t c = 0; c + (axis.ends.is_periodic ? 0 : 1) < cells; ++c) {
    const std::size_t next = c + 1 < cells ? c + 1 : 0;
    const double slope = 2 * (factor[next] - factor[c]) / (axis.widths[next] + axis.widths[c]);
    for (const std::size_t own : {c, next}) squares[own] += square(slope) * axis.widths[own] / 2;
  }
  if (axis.ends.fixed[0]) squares.front() += 2 * square(factor.front()) / axis.widths.front();
  if (axis.ends.fixed[1]) squares.back() += 2 * square(factor.back()) / axis.widths.back();
  return squares;
}

Vector ProductModel::state_means(const Axis& axis, const Vector& factor) {
  Vector density = factor;
  for (std::size_t c = 0; c < factor.size(); ++c) density[c] *= factor[c] * axis.widths[c];
  const Vector slopes = squared_slopes(axis, factor);
  Vector means(std::max(axis.potentials.rows(), axis.stiffnesses.rows()));
  for (Size state = 0; state < axis.potentials.rows(); ++state) means[state] = dot(axis.potentials.row(state), density);
  for (Size state = 0; state < axis.stiffnesses.rows(); ++state)
    means[state] += dot(axis.stiffnesses.row(state), slopes);
  means[TreeOperator::complete_state] +=
      axis.ends.springs[0] * square(factor.front()) + axis.ends.springs[1] * square(factor.back());
  return means;
}

// A periodic side is cut open opposite the bottom.
void ProductModel::relax_factor(Product& product, int coordinate, const Vector& partners, bool stays) const {
  const Axis& axis = axes_[coordinate];
  const Size cells = axis.grid.cells();
  Vector& factor = product.factors[coordinate];
  Field& field = product.fields[coordinate] = {weighted_rows(axis.potentials, partners),
                                               weighted_rows(axis.stiffnesses, partners)};
  const double stiffest = std::ranges::max(field.stiffness);
  for (double& own : field.stiffness) own = std::max(own, square(narrowest_model_cell) * stiffest);
  field.bottom =
      stays ? downhill_from(std::ranges::max_element(factor) - factor.begin(), field.potential, axis.ends.is_periodic)
            : std::ranges::min_element(field.potential) - field.potential.begin();
  Chain chain{{}, stays ? field.rim(axis.ends.is_periodic) : field.potential, axis.widths};
  for (double& value : chain.potential) value -= stays ? 0 : field.potential[field.bottom];
  Vector halves(cells);  // the resistances from the centre of each cell to an end of it
  for (Size c = 0; c < cells; ++c) halves[c] = axis.widths[c] / field.stiffness[c] / 2;
  const Size first = axis.ends.is_periodic ? (field.bottom + cells / 2) % cells : 0;
  for (Vector* values : {&chain.potential, &chain.widths, &halves, &factor})
    std::rotate(values->begin(), values->begin() + first, values->end());
  chain.links.push_back(axis.ends.fixed[0] ? 1 / halves.front() : axis.ends.springs[0]);
  for (Size c = 1; c < cells; ++c) chain.links.push_back(1 / (halves[c - 1] + halves[c]));
  chain.links.push_back(axis.ends.fixed[1] ? 1 / halves.back() : axis.ends.springs[1]);
  const double energy = chain.energy(factor);
  for (const double share : shift_shares) {
    if (chain.smooth(factor, share * energy - stiffest)) break;
  }
  std::rotate(factor.begin(), factor.end() - first, factor.end());
  product.kinetic_energies[coordinate] = dot(field.stiffness, squared_slopes(axis, factor));
}

void ProductModel::join(int node, std::vector<Vector>& means) const {
  const auto [first, second] = op_->tree()[node].children;
  if (first >= 0) means[node] = {1};
  means[node].resize(op_->cores().states(node));
  for (const auto& [state, value] : op_->cores().core(node)) {
    if (state[2] != TreeOperator::identity_state)
      means[node][state[2]] += value * means[first][state[0]] * means[second][state[1]];
  }
}

void ProductModel::relax(Product& product, bool stays, int sweeps) const {
  const Tree& tree = op_->tree();
  std::vector<Vector> means(tree.size());
  std::vector<Vector> partners(tree.size());
  const auto join_all = [&](int first, int last) {
    for (int node = last - 1; node >= first; --node) join(node, means);
  };
  const auto quotient = [&] { return means[0][TreeOperator::complete_state] / means[0][op_->mass_state()]; };
  for (int node = 0; node < tree.size(); ++node) {
    if (tree[node].is_leaf()) means[node] = state_means(axes_[tree[node].begin], product.factors[tree[node].begin]);
  }
  join_all(0, tree.size());
  for (int sweep = 1; sweep <= std::max(sweeps, most_relaxing_sweeps); ++sweep) {
    poll_limits();
    const double before = quotient();
    partners[0].assign(op_->cores().states(0), 0);
    partners[0][TreeOperator::complete_state] = 1;
    // A first product is on one cell, and its energy means nothing.
    partners[0][op_->mass_state()] = sweep > 1 ? -before : 0;
    for (int node = 0; node < tree.size(); ++node) {
      if (const int parent = tree[node].parent; parent >= 0) {
        const int child = node == parent + 1 ? 0 : 1;
        if (child == 1) join_all(parent + 1, node);
        const Vector& other = means[tree[parent].children.at(1 - child)];
        partners[node].assign(op_->cores().states(node), 0);
        for (const auto& [state, value] : op_->cores().core(parent))
          partners[node][state.at(child)] += value * other[state.at(1 - child)] * partners[parent][state[2]];
      }
      if (!tree[node].is_leaf()) continue;
      relax_factor(product, tree[node].begin, partners[node], stays);
      means[node] = state_means(axes_[tree[node].begin], product.factors[tree[node].begin]);
    }
    join_all(0, tree.size());
    product.energy = quotient();
    const double kinetic = dot(product.kinetic_energies, Vector(axes_.size(), 1.0)) / means[0][op_->mass_state()];
    if (sweep >= sweeps && !(std::abs(product.energy - before) > settled_change * kinetic / tree.dim())) break;
  }
}

double ProductModel::overlap(const Product& a, const Product& b) const {
  double all = 1;
  for (std::size_t i = 0; i < axes_.size(); ++i) {
    double own = 0;
    for (std::size_t c = 0; c < a.factors[i].size(); ++c) own += a.factors[i][c] * b.factors[i][c] * axes_[i].widths[c];
    all *= own;
  }
  return all;
}

double ProductModel::spread(const Product& product, int coordinate, Size state) const {
  const Axis& axis = axes_[coordinate];
  double sum = 0;
  for (Size c = 0; c < axis.grid.cells() && state < axis.potentials.rows(); ++c)
    sum += square(axis.potentials(state, c) * product.factors[coordinate][c]) * axis.widths[c];
  return std::sqrt(sum);
}

}  // namespace htwave
