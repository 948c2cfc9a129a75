#include "certify/semigroup.hpp"

#include <algorithm>
#include <cmath>
#include <map>
#include <numbers>

#include "basis/legendre.hpp"
#include "certify/allowances.hpp"
#include "certify/line_models.hpp"
#include "certify/reference_spectrum.hpp"
#include "core/contradiction.hpp"
#include "core/fail.hpp"
#include "linalg/factorisations.hpp"
#include "linalg/products.hpp"
#include "space/projection.hpp"

namespace htwave {
namespace {

constexpr double line_floor_accuracy = 1e-9;
constexpr double largest_decay_exponent = 1e14;
/// A mode that has decayed by exp(-this) when a panel starts is bounded there by its norm alone.
constexpr double spent_exponent = 45;
constexpr double gain_of_time_point = 4;  // on a panel that ends at twice its start
constexpr Size fewest_time_points = 4;
constexpr Size most_time_points = 24;
/// The squared norms of the leaves' functions are raised by this share over d, to make room for their errors.
constexpr double room_for_errors = 0.05;

double floor_sum(const Operator& op, const Vector& floors) {
  return op.tree().sum([&](int node) { return floors[node]; });
}

/// The operator's fit_errors() are at most this times the reference.
double relative_fit_error(const Operator& op) {
  const FitErrors& errors = op.fit_errors();
  return errors.conductivity + errors.poles + errors.potential / op.floor();
}

/// For each mode, the squared norm on each cell of a finer grid, and the same with a share of the norm on its own cell.
/// A polynomial rounds relative to the latter.
std::array<Matrix, 2> squares_on_cells(const Cellwise& f, const Grid& fine) {
  const Cellwise parts = projected(f, fine, f.terms);
  std::array squares{Matrix(fine.cells(), f.columns()), Matrix(fine.cells(), f.columns())};
  Vector whole;
  for (Size cell = 0, own = -1; cell < fine.cells(); ++cell) {
    if (f.grid.breaks[own + 1] == fine.breaks[cell]) whole = column_norms(f.on(++own));
    const Vector norms = column_norms(parts.on(cell));
    for (Size k = 0; k < f.columns(); ++k) {
      squares[0](cell, k) = square(norms[k]);
      squares[1](cell, k) = square(norms[k]) + square(whole[k]) * fine.width(cell) / f.grid.width(own);
    }
  }
  return squares;
}

/// Adds the dual norms, in the line plus `shift`, of what the errors of the stiffness or of the potential and their
/// rounding make of the modes. On a narrow cell, the largest value of a test function says more than its L2 norm.
void add_coefficient_errors(const Line& line, bool of_stiffness, const Continuous& modes, double shift, Vector& sums) {
  const Coefficient& coefficient = of_stiffness ? line.stiffness() : line.potential();
  const Grid grid = with_breaks(modes.values.grid, coefficient.grid().breaks);
  const auto [squares, spread] = squares_on_cells(of_stiffness ? modes.slopes : modes.values, grid);
  const Vector errors = cell_maxima(coefficient.grid(), coefficient.errors, grid);
  const Vector sizes = cell_maxima(coefficient.grid(), coefficient.magnitudes(), grid);
  const Vector least = cell_minima(coefficient.grid(), coefficient.smallest, grid);
  const double squared_peak = 1 / shift + 2 / std::sqrt(shift * line.stiffness().minimum());
  Vector wide(sums.size());
  for (Size cell = 0; cell < grid.cells(); ++cell) {
    // Where k tapers, its fit is zero and its error is k itself.
    const double by_energy = 1 / (!of_stiffness ? least[cell] + shift : (least[cell] > 0 ? least[cell] : errors[cell]));
    const double by_peak = of_stiffness ? HUGE_VAL : grid.width(cell) * squared_peak;
    const bool is_narrow = by_peak * static_cast<double>(grid.cells()) < by_energy;
    for (Size k = 0; k < std::ssize(sums); ++k) {
      const double size =
          errors[cell] * std::sqrt(squares(cell, k)) + stage_rounding * sizes[cell] * std::sqrt(spread(cell, k));
      (is_narrow ? sums : wide)[k] += is_narrow ? size * std::sqrt(by_peak) : square(size) * by_energy;
    }
  }
  for (std::size_t k = 0; k < sums.size(); ++k) sums[k] += std::sqrt(wide[k]);
}

/// (B - energy) times each mode, with the fits.
Functionals modal_residuals(const Operator& op, int node, const Continuous& modes, Vector energies) {
  const LeafOperator& terms = op.states(node)[TreeOperator::complete_state];
  const Grid grid = op.line(node).with_coefficient_breaks(modes.values.grid);
  const Size length = image_terms(terms, modes.values.terms);
  Functionals residuals{projected(modes.values, grid, length), Cellwise::zero(grid, length + 1, std::ssize(energies))};
  for (double& energy : energies) energy = -energy;
  scale_columns(residuals.plain.coefficients.view(), energies);
  for (const LeafTerm& term : terms) {
    if (term.in_reference) add_image(term, modes, residuals, 0);
  }
  return residuals;
}

/// The L2 norm of exp(-rate t) for t from 0 to `length`.
double norm_of_decay(double rate, double length) {
  return std::sqrt(rate * length > 0 ? -std::expm1(-2 * rate * length) / (2 * rate) : length);
}

/// At least that of the error of interpolating it at the Gauss points, by Cauchy's remainder.
double interpolation_error(double rate, double length, Size points) {
  double error = std::sqrt(length / static_cast<double>(2 * points + 1));
  for (Size k = 1; k <= points; ++k) error *= rate * length / static_cast<double>(points + k);
  return error;
}

}  // namespace

Vector line_floors(const Operator& op) {
  if (!op.offset() || op.is_weighted()) contradiction("an operator that is no sum of plain lines is taken for one");
  std::map<const Line*, double> known;
  Vector floors(op.tree().size());
  op.tree().each_leaf([&](int node, int) {
    const Line& line = op.line(node);
    if (line.is_parameter()) return;
    if (!known.contains(&line)) known[&line] = sharp_line_floor(op, node, line_floor_accuracy) - op.undershoot();
    floors[node] = known.at(&line);
  });
  return floors;
}

Scaled floor_decay(const Operator& op, const Vector& floors, double time) {
  const double exponent = time * (floor_sum(op, floors) + op.offset().value_or(0));
  if (!(std::abs(exponent) < largest_decay_exponent))
    refuse("--until is too late: the solution changes by about exp({:.3g}), of which no digit is known", -exponent);
  return Scaled::power_of_two(-exponent / std::numbers::ln2);
}

Scaled decay_bound(const Operator& op, double time) {
  const Vector floors = line_floors(op);
  const double sum = std::abs(floor_sum(op, floors));
  const double slack = relative_fit_error(op) * sum + stage_rounding * (sum + std::abs(op.offset().value_or(0)));
  return floor_decay(op, floors, time) * Scaled::power_of_two(time * slack / std::numbers::ln2);
}

double effect_of_fit_errors(const Operator& op, const Vector& floors, double time) {
  const double error = relative_fit_error(op);
  if (error == 0) return 0;
  const double exponent = time * std::abs(floor_sum(op, floors));
  const double share = 1 / (2 + exponent);
  return error + share > 1 ? HUGE_VAL : error / (2 * share) * std::exp((error + share) * exponent);
}

ModalEvolution::ModalEvolution(const Operator& op, int node, double floor, double time, Continuous modes,
                               Vector energies)
    : line_(&op.line(node)),
      time_(time),
      shift_(1 / time),
      lowest_energy_(floor + op.undershoot() + shift_),
      allowances_(energies.size()) {
  for (double& energy : energies) {
    energy = std::max(energy, floor);
    rates_.push_back(energy - floor);
  }
  residuals_ = triangular_factor(weighted_dual_norms(*line_, modal_residuals(op, node, modes, energies), shift_));
  residual_norms_ = column_norms(residuals_);
  for (const bool of_stiffness : {true, false})
    add_coefficient_errors(*line_, of_stiffness, modes, shift_, allowances_);
  const Vector norms = column_norms(modes.values.coefficients);
  for (std::size_t k = 0; k < norms.size(); ++k)
    allowances_[k] += stage_rounding * energies[k] * norms[k] / std::sqrt(lowest_energy_);
  modes_ = std::move(modes.values);
}

EvolvedColumns ModalEvolution::evolve(const Cellwise& initial, double accuracy) const {
  const Size count = initial.columns();
  Matrix coefficients = product(transpose(modes_.coefficients), projected(initial, grid(), modes_.terms).coefficients);
  const auto sum_of_modes = [&] { return Cellwise{grid(), modes_.terms, product(modes_.coefficients, coefficients)}; };

  const Grid fine = line_->with_coefficient_breaks(with_breaks(grid(), initial.grid.breaks));
  const Size terms = std::max(initial.terms, modes_.terms);
  Functionals missed{projected(initial, fine, terms), Cellwise::zero(fine, terms + 1, count)};
  add(-1, projected(sum_of_modes(), fine, terms).coefficients, missed.plain.coefficients.view());
  EvolvedColumns result{
      {}, column_norms(weighted_dual_norms(*line_, std::move(missed), shift_)), column_norms(initial.coefficients)};
  const Vector norms = column_norms(modes_.coefficients);
  for (Size j = 0; j < count; ++j) {
    result.errors[j] *= std::sqrt(lowest_energy_);
    for (Size k = 0; k < coefficients.rows(); ++k) result.allowances[j] += 2 * norms[k] * std::abs(coefficients(k, j));
    result.allowances[j] *= stage_rounding;
  }

  const Size points = std::clamp(static_cast<Size>(-std::log(accuracy) / std::log(gain_of_time_point)),
                                 fewest_time_points, most_time_points);
  for (double end = time_; end > 0;) {
    const double start = rates_.back() * end > 1 ? end / 2 : 0;
    add_panel(start, end, points, coefficients, result);
    end = start;
  }
  for (Size j = 0; j < count; ++j) result.errors[j] += result.allowances[j];

  for (Size k = 0; k < coefficients.rows(); ++k)
    scale(coefficients.view().row_range(k, 1), std::exp(-rates_[k] * time_));
  result.functions = sum_of_modes();
  return result;
}

// The modes' residuals are large and cancel, so a Gram matrix would lose half of the digits. They are summed at Gauss
// points instead, which gives the norm of their interpolant in time exactly.
void ModalEvolution::add_panel(double start, double end, Size points, View coefficients, EvolvedColumns& result) const {
  const double length = end - start;
  const double factor =
      std::sqrt(lowest_energy_ * length + std::fmin(0.5, length / (2 * std::numbers::e * (time_ - end))));
  const GaussRule& rule = gauss_rule(points);
  const Size alive =
      std::ranges::partition_point(rates_, [&](double rate) { return rate * start < spent_exponent; }) - rates_.begin();
  Matrix samples(alive, points * coefficients.columns);
  for (Size k = 0; k < coefficients.rows; ++k) {
    const double decay = std::exp(-rates_[k] * start);
    const double whole = decay * norm_of_decay(rates_[k], length);
    const double lost = k < alive ? decay * interpolation_error(rates_[k], length, points) : whole;
    for (Size j = 0; j < coefficients.columns; ++j) {
      result.errors[j] += factor * std::abs(coefficients(k, j)) * residual_norms_[k] * lost;
      result.allowances[j] += factor * std::abs(coefficients(k, j)) * allowances_[k] * whole;
    }
    for (Size q = 0; q < points && k < alive; ++q) {
      const double value = std::sqrt(length * rule.weights[q]) * decay * std::exp(-rates_[k] * length * rule.points[q]);
      for (Size j = 0; j < coefficients.columns; ++j)
        samples(k, q * coefficients.columns + j) = value * coefficients(k, j);
    }
  }
  if (alive == 0) return;
  Matrix sums = product(residuals_.view().block(0, 0, alive, alive), samples);
  sums.reshape(alive * points, coefficients.columns);
  const Vector norms = column_norms(sums);
  for (Size j = 0; j < coefficients.columns; ++j) result.errors[j] += factor * norms[j];
}

// Each leaf is replaced by one whose Gram matrix lies above those of its functions and of the true ones.
TensorError tensor_error(const CellTensor& v, const std::vector<Vector>& errors) {
  const Tree& tree = *v.tensor.tree;
  const double room = room_for_errors / tree.dim();
  CellTensor above = v;
  std::vector<Vector> weights(tree.size());
  tree.each_leaf([&](int node, int) {
    const Size rank = v.tensor[node].rank();
    Matrix own = triangular_factor(v.tensor[node].values);
    scale(own.view(), std::sqrt(1 + room));
    Matrix spare(rank, rank);
    for (Size j = 0; j < rank; ++j)
      spare(j, j) = std::sqrt((1 + 1 / room) * static_cast<double>(rank)) * errors[node][j];
    above.tensor[node] = {.values = stacked(own, spare), .support = consecutive(own.rows() + rank)};
    weights[node] = column_norms(above.tensor[node].values);
  });
  const std::int64_t exponent = balance(above);
  const EnergyProfile profile =
      energy_profile(above.tensor, [](int, const Support& rows) { return Vector(rows.size()); });
  const double norm = std::max(profile.l2_norm, stage_rounding);
  const double relative = tree.sum([&](int node) {
    if (!tree[node].is_leaf()) return 0.0;
    const Vector norms = column_norms(above.tensor[node].values);
    for (Size j = 0; j < std::ssize(norms); ++j) {
      const double share = norms[j] * std::sqrt(std::abs(profile.nodes[node].outer(j, j)));
      weights[node][j] = share == 0 ? 0 : share / norm / weights[node][j];
    }
    return dot(weights[node], errors[node]);
  });
  return {Scaled(relative * norm, exponent), std::move(weights)};
}

}  // namespace htwave
