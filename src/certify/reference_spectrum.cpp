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

constexpr Size spare_levels = 2;  // among which a gap is sought
constexpr Size most_spare_levels = 32;
constexpr double crude_accuracy = 1e-3;
constexpr double bisection_accuracy = 1e-9;
constexpr int most_halvings = 6;          // of the finite volumes, two at a time
constexpr double least_gap = 0.01;        // of the spare levels' range; a narrower one is no place to cut
constexpr double accuracy_share = 0.01;   // for the Ritz values, since Lehmann's bounds are further off
constexpr double residual_stages = 1000;  // of rounding; generous, since it enters squared

/// Adds what the errors of a term's coefficient can do to the energies and the residuals of the functions.
void add_errors(const LeafTerm& term, const Continuous& functions, double shift, TrialMatrices& trial) {
  const Coefficient& coefficient = *term.coefficient;
  const Cellwise& f = term.derivatives == 0 ? functions.values : functions.slopes;
  const Vector errors = cell_maxima(coefficient.grid(), coefficient.errors, f.grid);
  const Vector sizes = cell_maxima(coefficient.grid(), coefficient.magnitudes(), f.grid);
  const Vector least = cell_minima(coefficient.grid(), coefficient.smallest, f.grid);
  Vector squares(f.columns());
  for (Size cell = 0; cell < f.grid.cells(); ++cell) {
    const double error = errors[cell] + stage_rounding * sizes[cell];
    const double taming = term.derivatives == 0 ? least[cell] + shift : (least[cell] > 0 ? least[cell] : error);
    const Vector norms = column_norms(f.on(cell));
    for (Size k = 0; k < f.columns(); ++k) {
      trial.energy_errors[k] += error * square(norms[k]);
      squares[k] += square(error * norms[k]) / taming;
    }
  }
  for (Size k = 0; k < f.columns(); ++k) trial.residual_errors[k] += std::sqrt(squares[k]);
}

/// For the line plus `shift`.
TrialMatrices trial_matrices(const Operator& op, int node, const Continuous& given, double shift) {
  const Line& line = op.line(node);
  const LeafOperator& terms = op.states(node)[TreeOperator::complete_state];
  const Grid grid = line.with_coefficient_breaks(given.values.grid);
  const Size length = image_terms(terms, given.values.terms);
  const Size count = given.values.columns();
  const Continuous f{projected(given.values, grid, length), projected(given.slopes, grid, length + 1)};
  Functionals residual{f.values, Cellwise::zero(grid, length + 1, count)};
  scale(residual.plain.coefficients.view(), shift);
  TrialMatrices trial{gram(f.values.coefficients), {}, Vector(count, stage_rounding), Vector(count), {}, Vector(count)};
  for (const LeafTerm& term : terms) {
    if (term.in_reference) add_image(term, given, residual, 0);
    if (term.in_reference && !term.end) add_errors(term, f, shift, trial);
  }
  trial.energy = product(transpose(f.values.coefficients), residual.plain.coefficients);
  multiply(transpose(f.slopes.coefficients), residual.flux.coefficients, trial.energy.view(), 1, 1);
  for (Size k = 0; k < count; ++k) {
    add(-trial.quotient(k), f.values.coefficients.view().column_range(k, 1),
        residual.plain.coefficients.view().column_range(k, 1));
    trial.energy_errors[k] += stage_rounding * trial.quotient(k);
    trial.residual_errors[k] += residual_stages * stage_rounding * trial.quotient(k) / std::sqrt(line.floor() + shift);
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

Vector reference_floors(const Operator& op, Size count, std::optional<double> accuracy) {
  const Tree& tree = op.tree();
  std::map<const Line*, Vector> known;
  const std::vector<Vector> levels = tree.gather([&](int node) {
    if (!tree[node].is_leaf()) return Vector{};
    Vector& floors = known[&op.line(node)];
    if (floors.empty())
      floors =
          accuracy ? sharp_floors(op, node, count, *accuracy) : eigenvalue_floors(op.line(node), count, crude_accuracy);
    return floors;
  });
  Vector floors;
  for (const LevelSum& sum : lowest_sums(levels, count)) floors.push_back(sum.value * (1 - stage_rounding));
  return floors;
}

}  // namespace htwave
