#include "certify/reference_spectrum.hpp"

#include <algorithm>
#include <cmath>

#include "certify/allowances.hpp"
#include "certify/lehmann.hpp"
#include "certify/line_models.hpp"
#include "linalg/products.hpp"
#include "operator/residual.hpp"
#include "space/eigenfunctions.hpp"
#include "space/eigenvalue_floors.hpp"
#include "space/projection.hpp"
#include "tensor/lowest_sums.hpp"

namespace htwave {
namespace {

constexpr Size first_line_levels = 8;
constexpr Size spare_levels = 2;  // among which a gap is sought
constexpr Size most_spare_levels = 32;
constexpr double crude_accuracy = 1e-3;
constexpr double bisection_accuracy = 1e-9;
constexpr int most_halvings = 6;          // of the finite volumes, two at a time
constexpr double least_gap = 0.01;        // of the spare levels' range; a narrower one is no place to cut
constexpr double accuracy_share = 0.01;   // for the Ritz values, since Lehmann's bounds are further off
constexpr double residual_stages = 1000;  // of rounding; generous, since it enters squared

/// Adds what the errors of a term's coefficient can do to the energies and the residuals of the functions. On each
/// cell, the form has at least the multiple of phi^2 in `shifts` beside the line's potential.
void add_errors(const LeafTerm& term, const Continuous& functions, const Vector& shifts, TrialMatrices& trial) {
  const Coefficient& coefficient = *term.coefficient;
  const Cellwise& f = term.derivatives == 0 ? functions.values : functions.slopes;
  const Vector errors = cell_maxima(coefficient.grid(), coefficient.errors, f.grid);
  const Vector sizes = cell_maxima(coefficient.grid(), coefficient.magnitudes(), f.grid);
  const Vector least = cell_minima(coefficient.grid(), coefficient.smallest, f.grid);
  Vector squares(f.columns());
  for (Size cell = 0; cell < f.grid.cells(); ++cell) {
    const double error = errors[cell] + stage_rounding * sizes[cell];
    const double taming = term.derivatives == 0 ? least[cell] + shifts[cell] : (least[cell] > 0 ? least[cell] : error);
    const Vector norms = column_norms(f.on(cell));
    for (Size k = 0; k < f.columns(); ++k) {
      trial.energy_errors[k] += error * square(norms[k]);
      squares[k] += square(error * norms[k]) / taming;
    }
  }
  for (Size k = 0; k < f.columns(); ++k) trial.residual_errors[k] += std::sqrt(squares[k]);
}

/// For each cell, the least value of a line's weight. Where that falls to zero, its error and that of the potential are
/// multiples of it, so their squares over it are largest where it is.
Vector taming_masses(const Coefficient& mass, const Grid& grid) {
  Vector masses = cell_minima(mass.grid(), mass.smallest, grid);
  const Vector largest = cell_maxima(mass.grid(), mass.largest, grid);
  for (Size cell = 0; cell < grid.cells(); ++cell) masses[cell] = masses[cell] > 0 ? masses[cell] : largest[cell];
  return masses;
}

/// The error of a weight is one of the mass. It meets the shift in the energy, and the quotient less that in the
/// residual.
void add_weight_errors(const LeafTerm& weight, const Continuous& functions, const Vector& shifts, double shift,
                       TrialMatrices& trial) {
  TrialMatrices own{
      .mass = {}, .energy = {}, .energy_errors = Vector(trial.size()), .residual_errors = Vector(trial.size())};
  Coefficient errors = *weight.coefficient;
  std::ranges::fill(errors.smallest, 0.0);  // the weight itself tames nothing
  add_errors({std::make_shared<const Coefficient>(std::move(errors))}, functions, shifts, own);
  for (Size k = 0; k < trial.size(); ++k) {
    trial.mass_errors[k] += own.energy_errors[k];
    trial.energy_errors[k] += shift * own.energy_errors[k];
    trial.residual_errors[k] += (trial.quotient(k) + shift) * own.residual_errors[k];
  }
}

/// For the line plus `shift` times its mass.
TrialMatrices trial_matrices(const Operator& op, int node, const Continuous& given, double shift) {
  const Line& line = op.line(node);
  const LeafOperator& terms = op.states(node)[TreeOperator::complete_state];
  const Grid grid = line.with_coefficient_breaks(given.values.grid);
  const Size length = image_terms(terms, given.values.terms);
  const Size count = given.values.columns();
  const Continuous f{projected(given.values, grid, length), projected(given.slopes, grid, length + 1)};
  const Cellwise weighed = line.is_weighted() ? projected(given.values, grid, length, &line.mass().fit) : f.values;
  Vector shifts = taming_masses(line.mass(), grid);
  for (double& own : shifts) own *= shift;
  Functionals residual{weighed, Cellwise::zero(grid, length + 1, count)};
  scale(residual.plain.coefficients.view(), shift);
  TrialMatrices trial{product(transpose(f.values.coefficients), weighed.coefficients),
                      {},
                      Vector(count, stage_rounding),
                      Vector(count),
                      {},
                      Vector(count)};
  for (const LeafTerm& term : terms) {
    if (term.in_reference) add_image(term, given, residual, 0);
    if (term.in_reference && !term.end) add_errors(term, f, shifts, trial);
  }
  trial.energy = product(transpose(f.values.coefficients), residual.plain.coefficients);
  multiply(transpose(f.slopes.coefficients), residual.flux.coefficients, trial.energy.view(), 1, 1);
  for (Size k = 0; k < count; ++k) {
    add(-trial.quotient(k), weighed.coefficients.view().column_range(k, 1),
        residual.plain.coefficients.view().column_range(k, 1));
    trial.energy_errors[k] += stage_rounding * trial.quotient(k);
    trial.residual_errors[k] += residual_stages * stage_rounding * trial.quotient(k) / std::sqrt(line.floor() + shift);
  }
  if (line.is_weighted()) {
    add_weight_errors(op.states(node)[TreeOperator::identity_state][0], f, shifts, shift, trial);
    trial.residual = gram(weighted_dual_norms(line, residual, shift));
    return trial;
  }
  FluxModel model = flux_model(line, residual, Cellwise::zero(grid, 1, 0), shift);
  for (double& energy : model.spectral.energies) energy = 1 / std::sqrt(energy);
  scale_rows(model.spectral.rows.view(), model.spectral.energies);
  trial.residual = gram(stacked(model.spectral.rows, model.remainder));
  return trial;
}

/// The places from `count` to `last` with a gap after them.
std::vector<Size> gaps_of(const Vector& energies, Size count, Size last) {
  std::vector<Size> cuts;
  for (Size cut = count; cut <= last; ++cut) {
    if (energies[cut] - energies[cut - 1] > least_gap * (energies[last + 1] - energies[count - 1]) &&
        energies[cut] > (1 + bisection_accuracy / least_gap) * energies[cut - 1])
      cuts.push_back(cut);
  }
  return cuts;
}

/// Finite volumes prove a gap, and Lehmann's method then bounds the eigenvalues below it.
Vector sharp_floors(const Operator& op, int node, Size count, double accuracy) {
  const Line& line = op.line(node);
  if (line.is_constant()) return eigenvalue_floors(line, count, accuracy);
  Grid grid = break_grid(op, node);
  Vector floors;
  for (Size spare = spare_levels; spare <= most_spare_levels; spare *= 4) {
    const Size last = count + spare;
    const Eigenfunctions found = lowest_eigenfunctions(line, grid, last, accuracy_share * accuracy, op.floor());
    grid = found.elements.grid();
    const Vector& energies = found.modes.energies;
    const double shift = (energies[last] - energies[0]) / static_cast<double>(last) + crude_accuracy * energies[0];
    const TrialMatrices trial =
        trial_matrices(op, node, found.elements.functions(found.modes.unknowns.view().column_range(0, last)), shift);
    const std::vector<Size> cuts = gaps_of(energies, count, last);
    for (int halvings = 0; halvings <= (cuts.empty() ? 0 : most_halvings); halvings += 2) {
      floors = eigenvalue_floors(line, last + 1, bisection_accuracy, halvings);
      for (const Size cut : cuts) {
        if (!(floors[cut] > (energies[cut - 1] + energies[cut]) / 2)) continue;
        const Vector sharp = lehmann_bounds(trial, count, cut, floors[cut] + shift);
        for (Size k = 0; k < count; ++k) floors[k] = std::max({floors[k], sharp[k] - shift, k > 0 ? floors[k - 1] : 0});
        floors.resize(count);
        return floors;
      }
    }
  }
  floors.resize(count);
  return floors;
}

}  // namespace

double sharp_line_floor(const Operator& op, int node, double accuracy) {
  return sharp_floors(op, node, 1, accuracy)[0] * (1 - stage_rounding);
}

// A line's later floors are at least its last one. So they are not needed if that takes no part in the lowest sums.
Vector reference_floors(const Operator& op, Size count, std::optional<double> accuracy) {
  const Tree& tree = op.tree();
  std::map<std::pair<const Line*, Size>, Vector> known;
  std::vector<Size> counts(tree.size(), tree.dim() == 1 ? count : std::min(count, first_line_levels));
  std::vector<LevelSum> sums;
  for (std::vector<Size> before; before != counts;) {
    before = counts;
    sums = lowest_sums(tree.gather([&](int node) {
      if (!tree[node].is_leaf()) return Vector{};
      const Size own = counts[node];
      Vector& floors = known[{&op.line(node), own}];
      if (floors.empty())
        floors =
            accuracy ? sharp_floors(op, node, own, *accuracy) : eigenvalue_floors(op.line(node), own, crude_accuracy);
      return floors;
    }),
                       count);
    for (const LevelSum& sum : sums) {
      for (const auto& [node, level] : sum.raised) {
        if (level + 1 == before[node]) counts[node] = std::min(2 * before[node], count);
      }
    }
  }
  Vector floors;
  for (const LevelSum& sum : sums) floors.push_back(sum.value * (1 - stage_rounding));
  return floors;
}

}  // namespace htwave
