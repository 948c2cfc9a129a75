#include "certify/dual_norm.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>
#include <utility>

#include "certify/compression.hpp"
#include "certify/spectral_sum.hpp"
#include "linalg/products.hpp"
#include "operator/residual.hpp"

namespace htwave {
namespace {

// Each of these trades sharpness for time. The shares are of the expected norm.
constexpr double upper_quadrature_error = 0.03;  // of the squared norm
constexpr double lower_quadrature_error = 0.2;
constexpr double lower_tail_share = 0.02;  // of the squared norm, at each end of the sum for the lower bound
constexpr double projection_share = 0.01;  // for what the grids miss of the load
constexpr double gram_share = 0.005;       // of the squared norm, for the rounding of Gram matrices
/// The allowance for rounding has room for terms of a load that are this much larger than those of the operator.
constexpr double cancelling_ratio = 4;
constexpr Size extra_terms = 1;  // of the fluxes' divergences, over those of v
constexpr Size most_cells = Size{1} << 15;
constexpr int most_evaluations = 12;
constexpr Size many_columns = 100;  // of a leaf whose operator has open states; more are compressed

/// The squared error of projecting the load's columns at a leaf, for each cell. Face terms are polynomials.
Vector projection_errors(const Line& line, const Load& load, int node, const Grid& grid, Size terms) {
  Vector sum(grid.cells());
  for (const LoadPart& part : load.parts) {
    for (const LoadColumns& block : part.leaves[node]) {
      if (!block.may_be_projected || line.is_parameter() || block.on_grid.plain.grid.cells() == 1) continue;
      const Vector errors = line.squared_projection_errors(mixed(block.on_grid.plain, block.mixing), grid, terms);
      for (Size cell = 0; cell < grid.cells(); ++cell)
        sum[cell] = square(std::sqrt(sum[cell]) + std::sqrt(errors[cell]));
    }
  }
  return sum;
}

/// Halves cells until the squared error of projecting the load is within the budget, and returns that error.
double refine_for_load(const Line& line, const Load& load, int node, Size terms, double budget, Grid& grid) {
  while (true) {
    const Vector errors = projection_errors(line, load, node, grid, terms);
    const double total = dot(errors, Vector(errors.size(), 1.0));
    std::vector<Position> middles;
    for (Size cell = 0; cell < grid.cells() && !(total <= budget) && grid.cells() < most_cells; ++cell) {
      if (errors[cell] * static_cast<double>(grid.cells()) > budget && grid.can_halve(cell))
        middles.push_back(grid.middle(cell));
    }
    if (middles.empty()) return total;
    grid = with_breaks(grid, middles);
  }
}

struct LeafModels {
  SpectralRows conforming;
  FluxModel flux;
  double squared_projection_error = 0;
  double compression_error = 0;
  double rounding = 0;
};

class Evaluation {
 public:
  Evaluation(const Operator& op, const Load& load, const CellTensor& v, const EnergyProfile& profile, double expected,
             Sides sides)
      : op_(op), tree_(op.tree()), residual_(op, load, &v), leaves_(tree_.size()) {
    tree_.each_leaf([&](int node, int) {
      const Line& line = op.line(node);
      auto [grid, terms] = residual_.exact_space(node);
      terms = std::max(terms, std::max(v.terms(node), order) + extra_terms);

      LeafModels& leaf = leaves_[node];
      leaf.squared_projection_error =
          refine_for_load(line, load, node, terms, square(projection_share * expected) / tree_.dim(), grid);
      Functionals columns = residual_.columns(node, grid, terms);
      Vector weights = column_weights(op, load, node, profile.nodes[node]);
      Matrix expansion;
      if (op.cores().states(node) > TreeOperator::first_open_state && std::ssize(weights) > many_columns) {
        Vector own = weights;
        std::fill(own.end() - load.columns(node), own.end(), 0.0);
        CompressedColumns fewer =
            compressed(line, columns, own, op.data_space().norms.value, projection_share * expected / tree_.dim());
        columns = std::move(fewer.functionals);
        expansion = std::move(fewer.expansion);
        leaf.compression_error = fewer.error;
      }
      const SmoothCopies copies = smooth_copies(op, node, columns, node == 0 ? 0 : v.tensor[node].rank());
      leaf.flux = leaf_flux_model(op, node, columns, copies.functions());
      leaf.conforming =
          sides == Sides::both ? copies.conforming_model() : SpectralRows{{}, Matrix(0, columns.plain.columns())};
      if (expansion.size() > 0) {
        for (Matrix* rows : {&leaf.conforming.rows, &leaf.flux.spectral.rows, &leaf.flux.remainder})
          *rows = product(*rows, expansion);
        scale_columns(expansion.view(), weights);
        weights = squared_row_norms(expansion);
        for (double& weight : weights) weight = std::sqrt(weight * static_cast<double>(expansion.columns()));
      }
      leaf.rounding = stage_rounding * dot(weights, leaf.flux.plain_norms);
    });
  }

  [[nodiscard]] double projection_error() const {
    return std::sqrt(tree_.sum([&](int node) { return leaves_[node].squared_projection_error; })) +
           tree_.sum([&](int node) { return leaves_[node].compression_error; });
  }
  [[nodiscard]] double rounding() const {
    return tree_.sum([&](int node) { return leaves_[node].rounding; });
  }

  /// At most the sum of the squared entries in the conforming models, each over its energy. It leaves out the
  /// exponentials that added little to flux_sum(). Both use up the rows of their models.
  double conforming_sum(Arithmetic arithmetic) {
    std::vector<Vector> energies(tree_.size());
    const BlockTensor x = residual_.tensor([&](int node) {
      energies[node] = leaves_[node].conforming.energies;
      return std::move(leaves_[node].conforming.rows);
    });
    const SpectralSum sum = spectral_sum(op_, x, energies, {lower_quadrature_error, arithmetic, telling_rates_});
    return sum.rates.empty() ? 0 : trace(sum.total()) / (1 + sum.relative_error);
  }

  /// At least the same in the flux models. An entry has at most one remainder, since no term has two test
  /// derivatives.
  double flux_sum(Arithmetic arithmetic) {
    std::vector<Vector> energies(tree_.size());
    BlockTensor x = residual_.tensor([&](int node) {
      FluxModel& flux = leaves_[node].flux;
      energies[node] = flux.spectral.energies;
      return stacked(std::exchange(flux.spectral.rows, {}), flux.remainder);
    });
    const SpectralSum sum =
        sum_with_remainders(op_, std::move(x), std::move(energies), upper_quadrature_error, arithmetic);
    if (sum.rates.empty()) return HUGE_VAL;
    telling_rates_ = sum.rates_without_tails(lower_tail_share);
    return trace(sum.total()) / (1 - sum.relative_error);
  }

 private:
  const Operator& op_;
  const Tree& tree_;
  Residual residual_;
  std::vector<LeafModels> leaves_;
  Spectrum telling_rates_{0, HUGE_VAL};
};

}  // namespace

DualNorm dual_norm(const Operator& op, const Load& load, const CellTensor& v, double expected, Sides sides) {
  if (op.floor() < smallest_floor) return {0, HUGE_VAL, HUGE_VAL, {.rounding = HUGE_VAL}};
  const EnergyProfile profile = reference_profile(op, v);
  const Allowances fixed = allowances(op, load, v, profile);
  // The residual is a difference of terms of this size, but for the size of the residual itself.
  const double term_size = 2 * op.equivalence().upper * (profile.norm + fixed.lifting_norm);
  // With parameters the terms of a load are not compressed, so they may be far larger than their sum.
  const bool has_parameters = op.dim() < op.tree().dim() && !op.coordinate(op.dim()).is_time();
  const double gram_size = has_parameters && load.size > cancelling_ratio * term_size ? load.size : term_size;
  const double gram_rounding = stage_rounding * op.tree().dim() * square(gram_size) / 2;
  expected = std::max(expected, fixed.total());
  for (int evaluations = 1;; ++evaluations) {
    Evaluation evaluation(op, load, v, profile, expected, sides);
    const bool use_gram = profile.norm > 0 && gram_rounding < gram_share * square(expected);
    const Arithmetic arithmetic = use_gram ? Arithmetic::gram : Arithmetic::orthogonal;
    const double lost = use_gram ? gram_rounding : 0;
    const double squared = evaluation.flux_sum(arithmetic) / (1 - shift_share);
    DualNorm norm{.value = std::sqrt(squared), .allowances = fixed, .function_norm = profile.norm};
    norm.value_rounding = fixed.rounding + stage_rounding * op.tree().size() * (term_size + norm.value);
    norm.allowances.rounding = norm.value_rounding + evaluation.rounding();
    const double missed = evaluation.projection_error();
    const double found = std::max(norm.value, norm.allowances.total());
    const bool is_blunt = missed > 3 * projection_share * found || lost > 4 * gram_share * square(found);
    if (is_blunt && expected > found && evaluations < most_evaluations) {
      expected = std::max(found, 1e-2 * expected);
      continue;
    }
    const double allowance = missed + norm.allowances.total();
    norm.upper = std::sqrt(squared + lost) + allowance;
    if (sides == Sides::upper) return norm;
    norm.lower = std::max(std::sqrt(std::max(evaluation.conforming_sum(arithmetic) - lost, 0.0)) - allowance, 0.0);
    return norm;
  }
}

}  // namespace htwave
