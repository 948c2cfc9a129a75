#include "galerkin/galerkin_space.hpp"

#include <algorithm>
#include <map>
#include <numbers>

#include "core/counters.hpp"
#include "linalg/column_space.hpp"
#include "linalg/products.hpp"
#include "problem/distributions.hpp"
#include "space/projection.hpp"

namespace htwave {
namespace {

constexpr double shift_density = 1.2;   // over the least that the estimate below asks for
constexpr double survey_step = 1.4;     // in the logarithm of the shifts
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
                         int node, Spectrum shifts, double accuracy, GalerkinSpace::Use use) {
  const double step = use == GalerkinSpace::Use::survey
                          ? survey_step
                          : square(std::numbers::pi) / (shift_density * std::log(100 / accuracy));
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

/// For a line without energy.
Modes orthonormal_elements(const ElementSolver& solver, double shift, Size dimension) {
  Modes modes{.energies = Vector(dimension), .unknowns = solver.unknowns(Matrix::identity(dimension))};
  scale(modes.unknowns.view(), std::sqrt(shift));
  return modes;
}

}  // namespace

GalerkinSpace::Shape::Shape(Line own, double own_shift, const Grid& grid, Size degree)
    : line(std::move(own)), shift(own_shift), elements(line.elements(grid, degree)) {}

Matrix GalerkinSpace::Shape::divided(Matrix rows) const {
  Vector inverses = modes.energies;
  for (double& value : inverses) value = 1 / (value + shift);
  scale_rows(rows.view(), inverses);
  return rows;
}

GalerkinSpace::GalerkinSpace(const Operator& op, const std::vector<Grid>& grids, Size degree,
                             const GalerkinSpace* earlier)
    : op_(&op), degree_(degree), has_states_(true), sections_(op.tree().size()) {
  if (earlier != nullptr) sections_ = earlier->sections_;
  make_sections(grids, {}, {});
}

GalerkinSpace::GalerkinSpace(const Operator& op, const std::vector<Grid>& grids, const Load& load, double accuracy,
                             Use use)
    : op_(&op), degree_(element_degree), has_states_(!op.is_reference()), sections_(op.tree().size()) {
  const Tree& tree = op.tree();
  const double all_ceilings =
      tree.sum([&](int node) { return tree[node].is_leaf() ? op.line(node).ceiling(grids[node], order) : 0; });
  make_sections(grids, op.is_singular() ? std::vector<Size>{} : limits_for_all_modes(op, grids),
                [&](int node, const Shape& shape, const ElementSolver& solver) {
                  const double others = std::max(op.floor() - op.line(node).floor(), 0.0);
                  return span_of_solutions(shape.elements, solver, shape.shift, load, node,
                                           {others, others + all_ceilings}, accuracy, use);
                });
}

void GalerkinSpace::make_sections(const std::vector<Grid>& grids, const std::vector<Size>& limits,
                                  const Subspace& subspace) {
  const PhaseTimer timer(Phase::eigenproblems);
  const Tree& tree = op_->tree();
  std::map<std::pair<const Line*, std::vector<Position>>, std::shared_ptr<const Section>> known;
  std::map<std::tuple<Ends, std::vector<Position>, Size>, std::shared_ptr<const Shape>> plain_shapes;
  tree.each_leaf([&](int node, int) {
    if (sections_[node]) known[{&op_->line(node), grid(node).breaks}] = sections_[node];
  });
  tree.each_leaf([&](int node, int i) {
    const Line& line = op_->line(node);
    const Grid& grid = grids[node];
    const bool is_whole = limits.empty() || line.is_parameter() || grid.cells() * degree_ <= limits[node];
    std::shared_ptr<const Section>& section = is_whole ? known[{&line, grid.breaks}] : sections_[node];
    if (!section) {
      // The grid of a density is graded too steeply for the plain eigenfunctions, and a parameter takes any basis.
      const bool has_density = !is_uniform(op_->coordinate(i).distribution);
      // On a short slab, only the line's own shift keeps the energies of its narrow cells within reach.
      const bool is_plain = is_whole && line.is_constant() && !has_density && (!op_->has_time() || line.is_parameter());
      std::shared_ptr<const Shape> own;
      std::shared_ptr<const Shape>& shape = is_plain ? plain_shapes[{line.ends(), grid.breaks, degree(node)}] : own;
      if (!shape) {
        const Coefficient one = Coefficient::constant(grid, 1);
        Shape made = is_plain ? Shape({one, affine(one, 0), line.ends()}, 1, grid, degree(node))
                              : Shape(line, op_->floor(), grid, degree(node));
        const ElementSolver solver(made.elements, made.shift);
        made.modes = has_density ? orthonormal_elements(solver, made.shift, made.elements.dimension())
                                 : ritz_pairs(made.elements, solver, made.shift,
                                              is_whole ? Matrix::identity(made.elements.dimension())
                                                       : subspace(node, made, solver));
        if (is_plain && made.line.floor() == 0) made.modes.energies.front() = 0;  // the constant
        shape = std::make_shared<const Shape>(std::move(made));
      }
      section = std::make_shared<const Section>(make_section(node, shape, is_plain));
    }
    sections_[node] = section;
  });
  range_ = {tree.sum([&](int node) { return tree[node].is_leaf() ? energies(node).front() : 0; }),
            tree.sum([&](int node) { return tree[node].is_leaf() ? energies(node).back() : 0; })};
  range_.lower = std::max(range_.lower, op_->floor());
}

GalerkinSpace::Section GalerkinSpace::make_section(int node, std::shared_ptr<const Shape> shape, bool is_plain) const {
  const Line& line = op_->line(node);
  Section section{std::move(shape), {}};
  const Modes& modes = section.shape->modes;
  section.energies = modes.energies;
  if (is_plain) {
    for (double& energy : section.energies) energy = line.stiffness().maximum() * energy + line.potential().maximum();
  }
  if (line.is_parameter()) std::ranges::fill(section.energies, 0.0);
  if (!has_states_) return section;

  const Elements elements = line.elements(section.shape->elements.grid(), degree(node));
  const Cellwise unknowns{elements.grid(), degree(node) + 1, modes.unknowns};
  section.forms = {elements.mass()};
  section.states.resize(1);
  const std::vector<LeafOperator> states =
      op_->factors(node).projected_states(op_->states(node), elements.grid(), degree(node) + 1);
  for (const LeafOperator& state : std::span(states).subspan(TreeOperator::complete_state)) {
    const CellForms& forms = section.forms.emplace_back(forms_beyond_reference(state, elements));
    section.states.push_back(product(transpose(modes.unknowns), (forms * unknowns).coefficients));
    for (const LeafTerm& term : state) {
      // A slab's start is imposed weakly, by adding the jump there to the derivative.
      if (term.is_rate)
        add(term.coefficient->maximum(), gram(row_matrix(end_values(section.shape->values(), 0, 0))),
            section.states.back().view());
    }
  }
  add(1, elements.form().blocks, section.forms[TreeOperator::complete_state].blocks.view());
  for (Size k = 0; k < std::ssize(section.energies); ++k)
    section.states[TreeOperator::complete_state](k, k) += section.energies[k];
  return section;
}

Matrix GalerkinSpace::unknowns(int node, View coefficients) const {
  return product(sections_[node]->shape->modes.unknowns, coefficients);
}

// These two maps go through the shifted energy, in which rounding does not reach the highest eigenfunctions.
Matrix GalerkinSpace::loads(int node, Matrix values) const {
  const Shape& shape = *sections_[node]->shape;
  return shape.elements.apply(product(shape.modes.unknowns, shape.divided(std::move(values))), shape.shift);
}

Matrix GalerkinSpace::coefficients(int node, Matrix unknowns) const {
  const Shape& shape = *sections_[node]->shape;
  return shape.divided(
      product(transpose(shape.modes.unknowns), shape.elements.apply(std::move(unknowns), shape.shift)));
}

bool GalerkinSpace::is_complete() const {
  return op_->tree().max([&](int node) {
    if (!op_->tree()[node].is_leaf()) return 0.0;
    return static_cast<double>(sections_[node]->shape->elements.dimension() - std::ssize(energies(node)));
  }) == 0;
}

bool GalerkinSpace::has_grids(const std::vector<Grid>& grids) const {
  const auto differs = [&](int node) { return op_->tree()[node].is_leaf() && grids[node] != grid(node) ? 1.0 : 0.0; };
  return op_->tree().max(differs) == 0;
}

// Unlike an L2 projection, this does not give rounding errors to the highest eigenfunctions.
HTensor GalerkinSpace::enter(const CellTensor& v) const {
  HTensor result = v.tensor;
  op_->tree().each_leaf([&](int node, int) {
    const Shape& shape = *sections_[node]->shape;
    const Continuous frame = with_slopes(v.leaf(node));
    const Cellwise zero = Cellwise::zero(grid(node), degree(node) + 1, frame.values.columns());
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
    result[node] = {.values = shape.divided(product(transpose(shape.modes.unknowns), shape.elements.loads(image))),
                    .support = consecutive(std::ssize(energies(node)))};
  });
  return result;
}

BlockTensor GalerkinSpace::enter(const Residual& residual) const {
  return residual.tensor([&](int node) {
    const Shape& shape = *sections_[node]->shape;
    return product(transpose(shape.modes.unknowns),
                   shape.elements.loads(residual.columns(node, grid(node), degree(node) + 1)));
  });
}

CellTensor GalerkinSpace::leave(HTensor v) const {
  CellTensor result(std::move(v));
  op_->tree().each_leaf([&](int node, int) {
    const Matrix rows = rows_on(result.tensor[node], consecutive(std::ssize(energies(node))));
    result.set_leaf(node, sections_[node]->shape->elements.functions(unknowns(node, rows)).values);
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
    const Section& section = *sections_[node];
    Support modes = consecutive(std::ssize(section.energies));
    const Matrix frame = rows_on(v[node].leaf, modes);
    const Size rank = frame.columns();
    Matrix images(frame.rows(), op_->cores().states(node) * rank);
    const auto block = [&](Size state) { return images.view().column_range(state * rank, rank); };
    copy(frame, block(TreeOperator::identity_state));
    copy(frame, block(TreeOperator::complete_state));
    scale_rows(block(TreeOperator::complete_state), section.energies);
    for (Size state = TreeOperator::complete_state; state < std::ssize(section.states); ++state)
      multiply(section.states[state], frame, block(state));
    return TensorNode{.values = node == 0 ? Matrix(block(TreeOperator::complete_state)) : std::move(images),
                      .support = std::move(modes)};
  });
}

}  // namespace htwave
