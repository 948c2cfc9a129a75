#include "galerkin/galerkin_space.hpp"

#include <algorithm>
#include <map>
#include <numbers>

#include "core/counters.hpp"
#include "linalg/column_space.hpp"
#include "linalg/products.hpp"
#include "space/projection.hpp"
#include "tensor/exponential_sums.hpp"

namespace htwave {
namespace {

constexpr double shift_density = 1.2;   // over the least that the estimate below asks for
constexpr Size small_dimension = 160;   // up to which all eigenfunctions cost less than choosing some
constexpr Size shared_dimension = 320;  // the same at most, if many coordinates share them

/// For each leaf, the dimension up to which it takes all eigenfunctions. Lines with constant coefficients on one grid
/// have the same ones, and divide their cost. Collective.
std::vector<Size> limits_for_all_modes(const Operator& op, const std::vector<Grid>& grids) {
  const std::vector<Vector> keys = op.tree().gather([&](int node) {
    if (!op.tree()[node].is_leaf() || !op.line(node).is_constant()) return Vector{};
    double moment = 0;  // tells most grids apart
    for (Size cell = 0; cell < grids[node].cells(); ++cell) moment += square(grids[node].distance(cell, 0));
    return Vector{static_cast<double>(grids[node].cells()), moment};
  });
  std::map<Vector, int> sharers;
  for (const Vector& key : keys) sharers[key] = key.empty() ? 1 : sharers[key] + 1;
  std::vector<Size> limits;
  limits.reserve(keys.size());
  for (const Vector& key : keys)
    limits.push_back(std::min(static_cast<Size>(small_dimension * std::cbrt(sharers.at(key))), shared_dimension));
  return limits;
}

/// Each slice of the solution solves the line's equation for the load's columns, shifted by an eigenvalue of the other
/// coordinates. Solutions for shifts in a geometric series span all of these, with an error of about
/// exp(-pi^2 / log ratio) if they cover the line's own eigenvalues too. Returns orthonormal coordinates for `solver`,
/// or all if that saves nothing.
Matrix span_of_solutions(const Elements& elements, const ElementSolver& solver, double own_shift, const Load& load,
                         int node, Spectrum shifts, double accuracy) {
  const double step = square(std::numbers::pi) / (shift_density * std::log(100 / accuracy));
  const Size count = 2 + static_cast<Size>(std::log1p((shifts.upper - shifts.lower) / own_shift) / step);
  if (count * load.columns(node) > 8 * elements.dimension()) return Matrix::identity(elements.dimension());
  std::vector<Matrix> sources;
  for (const LoadPart& part : load.parts) {
    for (const LoadColumns& block : part.leaves[node]) {
      const auto& [plain, flux] = block.on_grid;
      const Matrix loads =
          elements.loads({projected(plain, elements.grid(), order), projected(flux, elements.grid(), order)});
      sources.push_back(block.meets_face ? loads : product(loads, transpose(block.mixing)));
    }
  }
  Matrix solutions(elements.dimension(), count * load.columns(node));
  Size first = 0;
  for (Size k = 0; k < count; ++k) {
    const double shift = shifts.lower + own_shift * std::expm1(step * static_cast<double>(k));
    const ElementSolver shifted(elements, shift);
    for (const Matrix& source : sources) {
      const Matrix solution = solver.coordinates(elements.apply(shifted.solve(source), own_shift));
      const double norm = std::sqrt(squared_norm(solution));
      if (norm > 0) add(1 / norm, solution, solutions.view().column_range(first, source.columns()));
      first += source.columns();
    }
  }
  return column_space(std::move(solutions), {}, square(accuracy), any_rank, node, Team{}).basis;
}

}  // namespace

GalerkinSpace::Shape::Shape(Line own, double own_shift, const Grid& grid)
    : line(std::move(own)), shift(own_shift), elements(line.elements(grid, element_degree)) {}

GalerkinSpace::GalerkinSpace(const Operator& op, const std::vector<Grid>& grids, const Load& load, double accuracy)
    : op_(&op), sections_(op.tree().size()) {
  const PhaseTimer timer(Phase::eigenproblems);
  const Tree& tree = op.tree();
  const auto ceiling = [&](int node) { return tree[node].is_leaf() ? op.line(node).ceiling(grids[node], order) : 0; };
  const double all_ceilings = tree.sum(ceiling);
  const std::vector<Size> whole_limits = limits_for_all_modes(op, grids);
  std::map<std::tuple<const Line*, Ends, std::vector<Position>>, std::shared_ptr<const Shape>> known;
  tree.each_leaf([&](int node, int) {
    const Line& line = op.line(node);
    const Grid& grid = grids[node];
    const bool is_whole = accuracy == 0 || !op.is_reference() || op.is_singular() || line.is_parameter() ||
                          grid.cells() * element_degree <= whole_limits[node];
    const bool is_plain = is_whole && line.is_constant();
    Section& section = sections_[node];
    auto& shape = is_whole ? known[{is_plain ? nullptr : &line, line.ends(), grid.breaks}] : section.shape;
    if (!shape) {
      const Coefficient one = Coefficient::constant(grid, 1);
      Shape made = is_plain ? Shape({one, affine(one, 0), line.ends()}, 1, grid) : Shape(line, op.floor(), grid);
      const ElementSolver solver(made.elements, made.shift);
      const double others = std::max(op.floor() - line.floor(), 0.0);
      made.modes = ritz_pairs(made.elements, solver, made.shift,
                              is_whole ? Matrix::identity(made.elements.dimension())
                                       : span_of_solutions(made.elements, solver, made.shift, load, node,
                                                           {others, others + all_ceilings}, accuracy));
      if (is_plain && made.line.floor() == 0) made.modes.energies.front() = 0;  // the constant
      made.values = made.elements.functions(made.modes.unknowns).values;
      shape = std::make_shared<const Shape>(std::move(made));
    }
    section.shape = shape;
    section.energies = shape->modes.energies;
    if (is_plain) {
      for (double& energy : section.energies) energy = line.stiffness().maximum() * energy + line.potential().maximum();
    }
    if (line.is_parameter()) std::ranges::fill(section.energies, 0.0);
    set_states(node);
  });
  range_ = {tree.sum([&](int node) { return tree[node].is_leaf() ? energies(node).front() : 0; }),
            tree.sum([&](int node) { return tree[node].is_leaf() ? energies(node).back() : 0; })};
  range_.lower = std::max(range_.lower, op.floor());
}

void GalerkinSpace::set_states(int node) {
  Section& section = sections_[node];
  const Shape& shape = *section.shape;
  const std::vector<LeafOperator>& states = op_->states(node);
  section.states.resize(states.size());
  const Continuous functions = op_->is_reference() ? Continuous{} : shape.elements.functions(shape.modes.unknowns);
  for (std::size_t state = TreeOperator::complete_state; state < states.size(); ++state)
    section.states[state] = matrix_beyond_reference(states[state], shape.elements, shape.modes.unknowns, functions);
}

bool GalerkinSpace::has_grids(const std::vector<Grid>& grids) const {
  const auto differs = [&](int node) { return op_->tree()[node].is_leaf() && grids[node] != grid(node) ? 1.0 : 0.0; };
  return op_->tree().max(differs) == 0;
}

// Unlike an L2 projection, this does not give rounding errors to the highest eigenfunctions.
HTensor GalerkinSpace::enter(const CellTensor& v) const {
  HTensor result = v.tensor;
  op_->tree().each_leaf([&](int node, int) {
    const Shape& shape = *sections_[node].shape;
    const Continuous frame = with_slopes(v.leaf(node));
    const Cellwise zero = Cellwise::zero(grid(node), order, frame.values.columns());
    Functionals image{zero, zero};
    const auto apply = [&](Coefficient coefficient, int derivatives, std::optional<int> end) {
      add_image({.coefficient = std::make_shared<const Coefficient>(std::move(coefficient)),
                 .derivatives = derivatives,
                 .end = end},
                frame, image, 0);
    };
    apply(shape.line.stiffness(), trial_derivative | test_derivative, {});
    apply(shape.line.potential(), 0, {});
    apply(affine(shape.line.mass(), shape.shift), 0, {});
    for (int end = 0; end < 2 && shape.line.has_springs(); ++end)
      apply(Coefficient::constant(grid(node), shape.line.ends().springs.at(end)), test_derivative, end);
    Matrix rows = product(transpose(shape.modes.unknowns), shape.elements.loads(image));
    Vector inverses = shape.modes.energies;
    for (double& value : inverses) value = 1 / (value + shape.shift);
    scale_rows(rows.view(), inverses);
    result[node] = {.values = std::move(rows), .support = consecutive(std::ssize(inverses))};
  });
  return result;
}

BlockTensor GalerkinSpace::enter(const Residual& residual) const {
  return residual.tensor([&](int node) {
    const Shape& shape = *sections_[node].shape;
    return product(transpose(shape.modes.unknowns), shape.elements.loads(residual.columns(node, grid(node), order)));
  });
}

CellTensor GalerkinSpace::leave(HTensor v) const {
  CellTensor result(std::move(v));
  op_->tree().each_leaf([&](int node, int) {
    const Matrix rows = rows_on(result.tensor[node], consecutive(std::ssize(energies(node))));
    result.set_leaf(node, {grid(node), order, product(sections_[node].shape->values.coefficients, rows)});
  });
  return result;
}

EnergyWeights GalerkinSpace::energies() const {
  return [this](int node, const Support& modes) {
    Vector values;
    for (const Index mode : modes) values.push_back(energies(node)[mode]);
    return values;
  };
}

BlockTensor GalerkinSpace::apply(const BlockTensor& v) const {
  return op_->cores().apply(v, [&](int node) {
    const Section& section = sections_[node];
    Support modes = consecutive(std::ssize(section.energies));
    const Matrix frame = rows_on(v[node].leaf, modes);
    const Size rank = frame.columns();
    Matrix images(frame.rows(), std::ssize(section.states) * rank);
    const auto block = [&](Size state) { return images.view().column_range(state * rank, rank); };
    copy(frame, block(TreeOperator::identity_state));
    copy(frame, block(TreeOperator::complete_state));
    scale_rows(block(TreeOperator::complete_state), section.energies);
    for (Size state = 0; state < std::ssize(section.states); ++state) {
      if (section.states[state].size() > 0) multiply(section.states[state], frame, block(state), 1, 1);
    }
    return TensorNode{.values = node == 0 ? Matrix(block(TreeOperator::complete_state)) : std::move(images),
                      .support = std::move(modes)};
  });
}

Approximation GalerkinSpace::invert_reference(const BlockTensor& x, double relative_error, double tolerance,
                                              Arithmetic arithmetic, int rank_limit) const {
  return sum_terms(ScaledTerms(x, energies(), arithmetic), reciprocal(range_, relative_error).sum, tolerance,
                   Norm::energy, rank_limit);
}

}  // namespace htwave
