#include "operator/residual.hpp"

#include "function/measure.hpp"
#include "linalg/products.hpp"
#include "problem/distributions.hpp"
#include "space/projection.hpp"
#include "tensor/contraction.hpp"

namespace htwave {
namespace {

/// Of the stiffness on one cell. With much more, rounding makes the cell's form indefinite.
constexpr double largest_cell_contrast = 1e6;
/// Of the potential's mean on one cell, over the least energy there. Rounding is relative to that mean.
constexpr double largest_potential_contrast = 1e10;
constexpr double narrowest_wall_cell = 1e-6;
/// Of a side. Nearer to a pole that is not at 0, the rounding of the distance makes a fit jump where its function does
/// not.
constexpr double noisy_pole_layer = 1e-6;

/// Halves the cells on which a steep potential would drown the low energies in rounding. Next to a Dirichlet end all
/// energies are high, and where the potential is high throughout, functions of low energy are too small to matter.
Grid with_wall_breaks(const Line& line, double floor, Grid grid) {
  const Coefficient& potential = line.potential();
  if (!(potential.maximum() > largest_potential_contrast * floor)) return grid;
  const Cellwise ceilings = Cellwise::steps(potential.grid(), potential.largest);
  while (true) {
    const Cellwise means = projected(ceilings, grid, 1);
    const Vector least = cell_minima(potential.grid(), potential.smallest, grid);
    const Vector stiffness = cell_minima(line.stiffness().grid(), line.stiffness().smallest, grid);
    std::vector<Position> middles;
    for (Size cell = 0; cell < grid.cells(); ++cell) {
      double energy = floor + least[cell];
      for (int end = 0; end < 2; ++end) {
        if (line.fixed().at(end))
          energy = std::max(energy, stiffness[cell] / square(grid.distance(cell, end) + grid.width(cell)));
      }
      const double mean = means.coefficients(cell, 0) / std::sqrt(grid.width(cell));
      if (mean > largest_potential_contrast * energy && least[cell] < largest_potential_contrast * floor &&
          grid.width(cell) > narrowest_wall_cell && grid.can_halve(cell))
        middles.push_back(grid.middle(cell));
    }
    if (middles.empty()) return grid;
    grid = with_breaks(grid, middles);
  }
}

}  // namespace

Continuous with_slopes(Cellwise values) {
  Cellwise slopes = derivative(values);
  return {std::move(values), std::move(slopes)};
}

Continuous with_slopes(const Cellwise& values, const Grid& finer) {
  const Cellwise slopes = derivative(values);
  return {projected(values, finer, values.terms), projected(slopes, finer, slopes.terms)};
}

CellTensor zero_function(const Operator& op) {
  return constant_function(
      op.tree(), [&](int node) { return op.span(op.tree()[node].begin).grid(); }, 0);
}

std::vector<Position> inner_jumps(const Operator& op, int node) {
  Grid grid = op.span(op.tree()[node].begin).grid();
  for (const LeafOperator& state : op.states(node)) {
    for (const LeafTerm& term : state) grid = with_breaks(grid, term.coefficient->jumps());
  }
  std::vector<Position> jumps(grid.breaks.begin() + 1, grid.breaks.end() - 1);
  if (op.coordinate(op.tree()[node].begin).has_any_pole()) {
    std::erase_if(jumps, [&](Position place) {
      return std::min(place - grid.breaks.front(), grid.breaks.back() - place) < noisy_pole_layer * grid.length();
    });
  }
  return jumps;
}

Grid break_grid(const Operator& op, int node) {
  const Coefficient& stiffness = op.line(node).stiffness();
  Grid grid = with_breaks(stiffness.grid().whole(), inner_jumps(op, node));
  for (const Coefficient* f : {&stiffness, &op.line(node).mass()})
    grid = with_breaks(grid, f->contrast_breaks(largest_cell_contrast));
  if (const Distribution& own = op.coordinate(op.tree()[node].begin).distribution; !is_uniform(own))
    grid = with_breaks(grid, density_root(own).grid.breaks);
  return with_wall_breaks(op.line(node), op.floor(), stiffness.tapers != std::array{0.0, 0.0} ? halved(grid) : grid);
}

Size Residual::operator_columns(int node) const {
  return v_ == nullptr ? 0 : v_->tensor[node].rank() * (node == 0 ? 1 : op_->cores().states(node));
}

// A leaf that is the root has one column, the sum of all. Otherwise the signs are in the root.
Functionals Residual::columns(int node, const Grid& grid, Size terms) const {
  const bool is_root = node == 0;
  const Size count = is_root ? 1 : operator_columns(node) + load_->columns(node);
  Functionals result{Cellwise::zero(grid, terms, count), Cellwise::zero(grid, terms + 1, count)};
  if (v_ != nullptr) {
    const Continuous frame = with_slopes(v_->leaf(node));
    for (Size state = is_root ? TreeOperator::complete_state : 0; state < op_->cores().states(node); ++state) {
      for (const LeafTerm& term : op_->states(node)[state]) {
        if (terms_ == Terms::all || !term.in_reference)
          add_image(term, frame, result, is_root ? 0 : state * frame.values.columns());
      }
    }
  }
  Size first = is_root ? 0 : operator_columns(node);
  const auto add_load = [&](const Cellwise& source, Cellwise& target) {
    add(is_root ? -1 : 1, projected(source, grid, target.terms).coefficients,
        target.coefficients.view().column_range(first, source.columns()));
  };
  for (const LoadPart& part : load_->parts) {
    for (const LoadColumns& block : part.leaves[node]) {
      add_load(block.on_grid.plain, result.plain);
      add_load(block.on_grid.flux, result.flux);
      first += is_root ? 0 : block.on_grid.plain.columns();
    }
  }
  return result;
}

std::pair<Grid, Size> Residual::exact_space(int node) const {
  Grid grid = v_ == nullptr ? op_->span(op_->tree()[node].begin).grid() : v_->grids[node];
  Size terms = 1;
  for (const LeafOperator& state : op_->states(node)) {
    terms = std::max(terms, image_terms(state, v_ == nullptr ? 2 : v_->terms(node)));
    for (const LeafTerm& term : state) grid = with_breaks(grid, image_breaks(term));
  }
  for (const LoadPart& part : load_->parts) {
    for (const LoadColumns& block : part.leaves[node]) {
      if (block.may_be_projected && !op_->line(node).is_parameter()) continue;
      grid = with_breaks(grid, block.on_grid.plain.grid.breaks);
      terms = std::max(terms, block.on_grid.plain.terms);
    }
  }
  return {std::move(grid), terms};
}

BlockTensor Residual::tensor(const std::function<Matrix(int)>& rows) const {
  const Tree& tree = op_->tree();
  std::optional<BlockTensor> sum;
  if (v_ != nullptr)
    sum = op_->cores().apply(v_->tensor, [&](int node) { return TensorNode{Matrix(0, operator_columns(node))}; });
  for (const LoadPart& part : load_->parts) {
    BlockTensor negated(part.transfers, -1);
    sum = sum ? std::move(*sum) + negated : std::move(negated);
  }
  BlockTensor result = std::move(sum).value();
  tree.each_leaf([&](int node, int) {
    Matrix values = rows(node);
    Support support = consecutive(values.rows());
    result[node].leaf = {.values = std::move(values), .support = std::move(support)};
  });
  return result;
}

// Each cell has one polynomial of each coefficient, since a sum over many of very different sizes would cancel.
Matrix Residual::values_for(int node, const Cellwise& tests) const {
  const Grid grid = with_breaks(tests.grid, exact_space(node).first.breaks);
  const Continuous frame = with_slopes(tests, grid);
  const Functionals own = columns(node, grid, frame.values.terms);
  Matrix rows = product(transpose(frame.values.coefficients), own.plain.coefficients);
  multiply(transpose(projected(frame.slopes, own.flux.grid, own.flux.terms).coefficients), own.flux.coefficients,
           rows.view(), 1, 1);
  return rows;
}

// A message has the values of a node's columns for the test function's basis there.
double Residual::at(const CellTensor& test) const {
  if (v_ == nullptr && load_->parts.empty()) return 0;
  const BlockTensor values = tensor([&](int node) { return values_for(node, test.leaf(node)); });
  const auto overlap = [&](Task task, Message first, Message second) {
    const BlockNode& node = values[task.node];
    if (first.empty()) return message_of(node.leaf.values);
    return message_of(
        Contraction::upwards(node).projected(first[0], second[0], test.tensor[task.node].values, *task.team));
  };
  return op_->tree().up(overlap, with_teams(values))[0][0];
}

}  // namespace htwave
