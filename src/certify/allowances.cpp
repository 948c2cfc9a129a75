#include "certify/allowances.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>

#include "linalg/factorisations.hpp"
#include "linalg/products.hpp"
#include "operator/residual.hpp"
#include "space/projection.hpp"

namespace htwave {
namespace {

/// A leaf's functions, combined so that their norms are those of the whole function: with the other coordinates in L2
/// (0), or in the energy of the reference (1).
using Slices = std::array<Continuous, 2>;

Slices slices_of(const Cellwise& frame, const EnergyGrams& grams) {
  return {with_slopes(mixed(frame, square_root_factor(grams.outer))),
          with_slopes(mixed(frame, square_root_factor(grams.outer_energy)))};
}

/// Turns errors of a leaf's coefficients into errors of the residual, for all terms like the one it is made for.
class CoefficientErrors {
 public:
  /// The test functions vanish at the ends that are `held`.
  CoefficientErrors(const Operator& op, int node, const Slices& slices, const LeafTerm& term, std::array<bool, 2> held)
      : trace_(op.data_space().norms.traces[op.tree()[node].begin]),
        slope_(op.data_space().norms.slopes[op.tree()[node].begin]),
        held_(held),
        floor_(op.floor()),
        model_(&term),
        grid_(with_breaks(
            with_breaks(slices[0].values.grid, term.coefficient->grid().breaks),
            (has_test_derivative() ? op.line(node).stiffness() : op.line(node).potential()).grid().breaks)) {
    const Coefficient& own = has_test_derivative() ? op.line(node).stiffness() : op.line(node).potential();
    reference_ = cell_minima(own.grid(), own.smallest, grid_);
    ceilings_ = cell_maxima(own.grid(), own.largest, grid_);
    masses_ = cell_minima(op.line(node).mass().grid(), op.line(node).mass().smallest, grid_);
    // Where the mass falls to zero, its fit is zero and the error is a multiple of it, as for k in against_slopes().
    const Vector heaviest = cell_maxima(op.line(node).mass().grid(), op.line(node).mass().largest, grid_);
    std::ranges::transform(masses_, heaviest, masses_.begin(),
                           [](double least, double most) { return least > 0 ? least : most; });
    for (int k = 0; k < 2; ++k) {
      const Cellwise& trial = (term.derivatives & trial_derivative) != 0 ? slices.at(k).slopes : slices.at(k).values;
      trial_.at(k) = squared_cell_norms(projected(trial, grid_, trial.terms));
      Vector means = squared_cell_norms(trial);
      for (Size cell = 0; cell < trial.grid.cells(); ++cell) means[cell] /= trial.grid.width(cell);
      Vector& spread = spread_.at(k) = cell_maxima(trial.grid, means, grid_);
      for (Size cell = 0; cell < grid_.cells(); ++cell)
        spread[cell] = trial_.at(k)[cell] + spread[cell] * grid_.width(cell);
    }
  }

  [[nodiscard]] bool serves(const LeafTerm& term) const {
    return term.derivatives == model_->derivatives && term.coefficient->grid() == model_->coefficient->grid();
  }
  [[nodiscard]] double of_fit(const LeafTerm& term, const SizeByDerivatives& partner) const {
    return effect(term.coefficient->errors, trial_, partner);
  }
  /// A polynomial rounds relative to its size on its whole cell, also where it is small.
  [[nodiscard]] double of_rounding(const LeafTerm& term, const SizeByDerivatives& partner) const {
    return stage_rounding * effect(term.coefficient->magnitudes(), spread_, partner);
  }
  /// The integrals of these two errors times the squared function. @pre the term has no derivatives
  [[nodiscard]] double of_square(const LeafTerm& term) const {
    return dot(cell_maxima(term.coefficient->grid(), term.coefficient->errors, grid_), trial_[0]);
  }
  [[nodiscard]] double of_rounded_square(const LeafTerm& term) const {
    return stage_rounding *
           dot(cell_maxima(term.coefficient->grid(), term.coefficient->magnitudes(), grid_), spread_[0]);
  }

 private:
  /// For errors of these sizes on the coefficient's cells.
  [[nodiscard]] double effect(const Vector& errors, const std::array<Vector, 2>& trial,
                              const SizeByDerivatives& partner) const {
    const Vector own = cell_maxima(model_->coefficient->grid(), errors, grid_);
    double sum = 0;
    for (int bits = 0; bits < 4; ++bits) {
      if (partner.at(bits) == 0) continue;
      Vector squares = trial.at(bits & trial_derivative);
      for (Size cell = 0; cell < grid_.cells(); ++cell) squares[cell] *= square(own[cell]);
      const double size = (bits & test_derivative) != 0 ? in_l2(squares)
                          : has_test_derivative()       ? against_slopes(squares)
                                                        : against_values(squares);
      if (size > 0) sum += partner.at(bits) * size;
    }
    return sum;
  }

  [[nodiscard]] bool has_test_derivative() const { return (model_->derivatives & test_derivative) != 0; }

  [[nodiscard]] double in_l2(const Vector& squares) const {
    return std::sqrt(
        std::transform_reduce(squares.begin(), squares.end(), masses_.begin(), 0.0, std::plus(), std::divides()));
  }

  // Where k tapers, the fit is zero and the error is a multiple t k. Then (t k)^2 / k is largest where k is.
  [[nodiscard]] double against_slopes(const Vector& squares) const {
    double sum = 0;
    for (Size cell = 0; cell < grid_.cells(); ++cell) {
      if (squares[cell] > 0) sum += squares[cell] / (reference_[cell] > 0 ? reference_[cell] : ceilings_[cell]);
    }
    return std::sqrt(sum);
  }

  // A test function's energy is at least the mean of floor phi^2 and V phi^2. On a narrow cell its trace says more.
  // Next to an end where it vanishes, its squared trace is at most the distance times its squared slope.
  [[nodiscard]] double against_values(const Vector& squares) const {
    double wide = 0;
    double narrow = 0;
    for (Size cell = 0; cell < grid_.cells(); ++cell) {
      const double by_energy = 2 / (floor_ * masses_[cell] + reference_[cell]);
      const int end = grid_.nearer_end(cell);
      const double reach = held_.at(end) ? grid_.distance(cell, end) + grid_.width(cell) : HUGE_VAL;
      const double by_trace = grid_.width(cell) * std::fmin(square(trace_), reach * square(slope_));
      if (by_trace * static_cast<double>(grid_.cells()) < by_energy) {
        narrow += std::sqrt(squares[cell] * by_trace);
      } else {
        wide += squares[cell] * by_energy;
      }
    }
    return std::sqrt(wide) + narrow;
  }

  double trace_;
  double slope_;
  std::array<bool, 2> held_;
  double floor_;
  const LeafTerm* model_;
  Grid grid_;
  Vector reference_;  // the least value of the reference's coefficient that tames the test function
  Vector ceilings_;   // its largest value
  Vector masses_;
  std::array<Vector, 2> trial_;   // squared norms on the cells
  std::array<Vector, 2> spread_;  // with their shares of the norms on the function's own cells
};

/// The energy of a function that makes the leaf continuous, periodic if it must be, and zero at the `fixed` ends.
/// Each jump is closed by a ramp
/// on the wider of its two cells, and a cell has at most two ramps.
double jump_energy(const Line& line, const Slices& slices, std::array<bool, 2> fixed) {
  if (line.is_parameter()) return 0;
  const Grid& grid = slices[0].values.grid;
  const Vector masses = cell_maxima(line.mass().grid(), line.mass().largest, grid);
  const bool wraps = line.ends().is_periodic;
  const Vector stiffness = cell_maxima(line.stiffness().grid(), line.stiffness().largest, grid);
  const Cellwise potential = projected(Cellwise::steps(line.potential().grid(), line.potential().largest), grid, 1);
  double energy = 0;
  for (Size place = fixed[0] || wraps ? 0 : 1; place <= grid.cells() - (fixed[1] ? 0 : 1); ++place) {
    const Size cell =
        place == grid.cells() || (place > 0 && grid.width(place - 1) > grid.width(place)) ? place - 1 : place;
    const double width = grid.width(cell);
    for (int k = 0; k < 2; ++k) {
      const Cellwise& values = slices.at(k).values;
      const Vector none(values.columns());
      const Vector below = place > 0 || wraps ? end_values(values, (place > 0 ? place : grid.cells()) - 1, 1) : none;
      const Vector above = place < grid.cells() ? end_values(values, place, 0) : none;
      const double factor = k == 0 ? 2 * stiffness[cell] / width + potential.coefficients(cell, 0) * std::sqrt(width)
                                   : width * masses[cell];
      for (std::size_t j = 0; j < none.size(); ++j) energy += factor * square(above[j] - below[j]);
    }
  }
  return energy;
}

/// What vanishes on the Dirichlet faces. With a lifting, the solution itself is one of the test functions.
struct Vanishing {
  bool function = true;
  bool tests = true;
};

Allowances leaf_allowances(const Operator& op, int node, const Cellwise& frame, const EnergyGrams& grams,
                           Vanishing vanishing) {
  const auto held = [&](bool vanishes) { return vanishes ? op.line(node).fixed() : std::array{false, false}; };
  const Slices slices = slices_of(frame, grams);
  // The ramps enter twice: in the residual, and in the distance from the continuous function.
  Allowances sum{.jumps = 2 * op.equivalence().upper *
                          std::sqrt(jump_energy(op.line(node), slices, held(vanishing.function)))};
  std::optional<CoefficientErrors> errors;
  for (std::size_t state = op.line(node).is_weighted() ? 0 : 1; state < op.states(node).size(); ++state) {
    for (const LeafTerm& term : op.states(node)[state]) {
      if (term.end) continue;
      if (!errors || !errors->serves(term)) errors.emplace(op, node, slices, term, held(vanishing.tests));
      const SizeByDerivatives& partner = op.partners(node)[state];
      const double of_fit = errors->of_fit(term, partner);
      sum.of(term.origin) += of_fit;
      if (term.in_reference && term.derivatives == 0) {
        sum.of_potentials += of_fit;
        sum.potential_energy += errors->of_square(term);
      }
      sum.rounding += errors->of_rounding(term, partner);
    }
  }
  return sum;
}

/// Bounds the L2 norm in the other coordinates, over the core. On an interval I, a function's square is at most
/// (1 + t) times its mean square plus (1 + 1/t) |I| times its squared slope's integral; that carries over to products.
double peak_on(const CoulombCore& core, const CellTensor& v) {
  constexpr double t = 0.25;
  const auto leaf_gram = [&](int node) {
    const auto place = std::ranges::find(core.coordinates, (*v.tensor.tree)[node].begin);
    if (place == core.coordinates.end()) return gram(v.tensor[node].values);
    const Grid& own = v.grids[node];
    const double centre = core.centre.at(place - core.coordinates.begin());
    const auto within = [&](double x) { return std::clamp<Position>(x, own.breaks.front(), own.breaks.back()); };
    const std::vector<Position> ends{within(centre - core.radius), within(centre + core.radius)};
    const Continuous frame = with_slopes(v.leaf(node), with_breaks(own, ends));
    const auto length = static_cast<double>((ends[1] - ends[0]) / own.length());
    Matrix sum(frame.values.columns(), frame.values.columns());
    for (Size cell = 0; cell < frame.values.grid.cells(); ++cell) {
      if (frame.values.grid.breaks[cell] < ends[0] || frame.values.grid.breaks[cell] >= ends[1]) continue;
      add((1 + t) / length, gram(frame.values.on(cell)), sum.view());
      add((1 + 1 / t) * length, gram(frame.slopes.on(cell)), sum.view());
    }
    return sum;
  };
  return energy_profile(v.tensor,
                        [&](int node) {
                          return message_of(leaf_gram(node), Matrix(v.tensor[node].rank(), v.tensor[node].rank()));
                        })
      .l2_norm;
}

void add_allowances(const Operator& op, const CellTensor& v, const EnergyProfile& profile, Vanishing vanishing,
                    Allowances& sum) {
  const Tree& tree = op.tree();
  const auto at_leaf = [&](int node) {
    if (!tree[node].is_leaf()) return Vector{};
    const Allowances own = leaf_allowances(op, node, v.leaf(node), profile.nodes[node], vanishing);
    Vector numbers{own.jumps, own.rounding, own.of_potentials, own.potential_energy};
    numbers.insert(numbers.end(), own.coefficients.begin(), own.coefficients.end());
    return numbers;
  };
  for (const Vector& numbers : tree.gather(at_leaf)) {
    if (numbers.empty()) continue;
    sum.jumps += numbers[0];
    sum.rounding += numbers[1];
    sum.of_potentials += numbers[2];
    sum.potential_energy += numbers[3];
    for (std::size_t k = 0; k < sum.coefficients.size(); ++k) sum.coefficients.at(k) += numbers[4 + k];
  }
  sum.of(Origin::interaction) +=
      op.fit_errors().potential * profile.l2_norm * op.data_space().norms.value + op.fit_errors().poles * profile.norm;
  for (const CoulombCore& core : op.coulomb_cores()) sum.of(Origin::interaction) += core.strength * peak_on(core, v);
  sum.of(Origin::conductivity) += op.fit_errors().conductivity * profile.norm;
  if (op.fit_errors().fields > 0)
    sum.of(Origin::convection) +=
        op.fit_errors().fields * (profile.norm * op.data_space().norms.value + profile.l2_norm);
}

}  // namespace

double Allowances::data() const { return std::accumulate(coefficients.begin(), coefficients.end(), load); }

Origin Allowances::worst_coefficient() const {
  return all_origins.at(std::ranges::max_element(coefficients) - coefficients.begin());
}

EnergyProfile reference_profile(const Operator& op, const CellTensor& v) {
  return energy_profile(v.tensor, [&](int node) {
    const Line& line = op.line(node);
    const Continuous frame = with_slopes(v.leaf(node), line.with_coefficient_breaks(v.grids[node]));
    const auto weighted_gram = [](const Cellwise& f, const Coefficient& weight) {
      return product(transpose(f.coefficients), projected(f, f.grid, f.terms, &weight.fit).coefficients);
    };
    Matrix energy = weighted_gram(frame.slopes, line.stiffness());
    add(1, weighted_gram(frame.values, line.potential()), energy.view());
    for (int end = 0; end < 2; ++end) {
      const Matrix values = row_matrix(end_values(frame.values, end == 0 ? 0 : frame.values.grid.cells() - 1, end));
      add(line.ends().springs.at(end), gram(values), energy.view());
    }
    return message_of(weighted_gram(frame.values, line.mass()), std::move(energy));
  });
}

Allowances allowances(const Operator& op, const Load& load, const CellTensor& v, const EnergyProfile& profile) {
  Allowances sum{load.error};
  add_allowances(op, v, profile, {.tests = !load.lifting}, sum);
  if (!load.lifting) return sum;
  const EnergyProfile lifted = reference_profile(op, load.lifting->function);
  add_allowances(op, load.lifting->function, lifted, {false, false}, sum);
  sum.lifting_norm = std::hypot(lifted.norm, std::sqrt(op.value_weight()) * lifted.l2_norm);
  sum.lifting_l2_norm = lifted.l2_norm;
  return sum;
}

MassErrors mass_errors(const Operator& op, const CellTensor& v, const EnergyProfile& profile) {
  if (!op.has_capacity()) return {};
  const auto at_leaf = [&](int node) {
    Vector sums(2);
    if (!op.tree()[node].is_leaf()) return sums;
    const Slices slices = slices_of(v.leaf(node), profile.nodes[node]);
    for (std::size_t state = TreeOperator::first_open_state; state < op.states(node).size(); ++state) {
      const SizeByDerivatives& partner = op.mass_partners(node)[state];
      if (partner[0] == 0) continue;
      const LeafTerm& term = op.states(node)[state][0];
      const CoefficientErrors errors(op, node, slices, term, op.line(node).fixed());
      sums[0] += partner[0] * (errors.of_square(term) + errors.of_rounded_square(term));
      sums[1] += errors.of_fit(term, partner) + errors.of_rounding(term, partner);
    }
    return sums;
  };
  const double error = op.capacity().error * profile.l2_norm;
  MassErrors sum{error * profile.l2_norm, error * op.data_space().norms.value};
  for (const Vector& own : op.tree().gather(at_leaf)) {
    sum.products += own[0];
    sum.images += own[1];
  }
  return sum;
}

Vector column_weights(const Operator& op, const Load& load, int node, const EnergyGrams& grams, double quotient) {
  const double value = op.data_space().norms.value;
  if (node == 0) return {value};
  const Size rank = grams.outer.rows();
  Vector weights(rank);
  for (Size state = TreeOperator::complete_state; state < op.cores().states(node); ++state) {
    SizeByDerivatives partner = op.partners(node)[state];
    partner[0] += quotient * op.mass_partners(node)[state][0];
    for (Size j = 0; j < rank; ++j) {
      weights.push_back((partner[0] * value + partner[test_derivative]) * std::sqrt(std::abs(grams.outer(j, j))) +
                        (partner[trial_derivative] * value + partner[3]) *
                            std::sqrt(std::abs(grams.outer_energy(j, j))));
    }
  }
  for (const LoadPart& part : load.parts) {
    for (const LoadColumns& block : part.leaves[node]) {
      for (const double squared : squared_row_norms(transposed(block.mixing)))
        weights.push_back((block.meets_face ? 1 : value) * std::sqrt(squared));
    }
  }
  return weights;
}

}  // namespace htwave
