// The transfer tensors stay, and each leaf's functions evolve in the Ritz pairs of its line. How much an error of one
// of them matters is known only from the result, so a coarse round comes first.
#include "solver/line_evolution.hpp"

#include <algorithm>
#include <cmath>
#include <map>
#include <numeric>

#include "certify/allowances.hpp"
#include "operator/residual.hpp"
#include "solver/resolvent_space.hpp"
#include "space/eigenfunctions.hpp"
#include "space/families.hpp"
#include "space/marking.hpp"
#include "space/projection.hpp"

namespace htwave {
namespace {

constexpr double first_line_accuracy = 1e-2;    // of the coarse round, relative to an initial function
constexpr double finest_line_accuracy = 1e-13;  // the same, of any round
constexpr double share_of_lines = 0.8;          // of the accuracy
/// Over d and the rank. A function that hardly counts still gets this accuracy, or a product of many errors would.
constexpr double coarsest_line_accuracy = 0.05;
constexpr int most_line_rounds = 6;
constexpr int most_idle_attempts = 2;      // in a row, on one line
constexpr double least_line_gain = 1.5;    // of an attempt or a round that is not idle
constexpr double largest_tightening = 30;  // of the estimated error, in one attempt
/// The bound adds up the errors of all scales of time, so it exceeds the estimate by this times the digits wanted.
constexpr double bound_over_estimate = 10;
constexpr Size most_line_cells = 1024;  // over the rank
constexpr Size most_dense_cells = 160;  // at any rank; all Ritz pairs cost their cube
constexpr Size line_probe_degree = eigen_degree + 2;
constexpr double resolvent_ratio = 8;     // of two shifts that stand for successive times
constexpr double definite_margin = 1e-9;  // keeps a line less its floor definite in spite of rounding
/// Of the norm. A larger jump of the value, or of the slope times a cell's width, starts a layer.
constexpr double visible_step = 1e-5;

/// A leaf's functions at the end time. Leaves with equal lines and functions share one.
using LeafState = std::shared_ptr<const EvolvedColumns>;

/// The ends of the side, and the breaks at which the functions or their slopes jump.
std::vector<Position> layer_places(const Cellwise& f) {
  const Cellwise slopes = derivative(f);
  const double limit = visible_step * std::sqrt(squared_norm(f.coefficients));
  const auto jump = [](const Cellwise& g, Size cell) {
    Matrix difference = row_matrix(end_values(g, cell, 0));
    add(-1, row_matrix(end_values(g, cell - 1, 1)), difference.view());
    return largest_magnitude(difference);
  };
  std::vector<Position> places;
  for (Size cell = 1; cell < f.grid.cells(); ++cell) {
    if (jump(f, cell) + jump(slopes, cell) * std::min(f.grid.width(cell - 1), f.grid.width(cell)) > limit)
      places.push_back(f.grid.breaks[cell]);
  }
  return with_breaks(f.grid.whole(), places).breaks;
}

/// Evolves the functions of one leaf until their errors, times given weights, add up to 1.
class LeafEvolver {
 public:
  LeafEvolver(const Operator& op, int node, double floor, double time, Cellwise initial, Vector weights)
      : op_(op),
        line_(op.line(node)),
        node_(node),
        floor_(floor),
        least_((1 - definite_margin) * std::max(floor, 0.0)),
        time_(time),
        initial_(std::move(initial)),
        weighted_(initial_),
        weights_(std::move(weights)),
        most_cells_(std::max(most_line_cells / initial_.columns(), most_dense_cells)) {
    scale_columns(weighted_.coefficients.view(), weights_);
    layers_ = with_breaks({layer_places(weighted_)}, inner_jumps(op, node)).breaks;
  }

  /// Starts from an earlier state, if there is one, and returns none that is worse.
  [[nodiscard]] LeafState run(LeafState best) const {
    Grid grid = best ? best->functions.grid : break_grid(op_, node_);
    if (grid.cells() == 1) grid = halved(grid);
    double aim = 1 / (bound_over_estimate * std::log10(10 + std::sqrt(squared_norm(weighted_.coefficients))));
    for (int idle = 0; !(best && is_finished(*best)) && idle < most_idle_attempts;) {
      const double before = best ? dot(weights_, best->errors) : HUGE_VAL;
      const double estimate = refine(grid, aim);
      LeafState next = evolved_on(grid, aim);
      const double error = dot(weights_, next->errors);
      if (!best || error < before) best = std::move(next);
      idle = least_line_gain * error < before ? 0 : idle + 1;
      if (grid.cells() >= most_cells_) break;
      aim = std::min(aim, std::max(estimate, aim / largest_tightening)) / std::min(2 * error, largest_tightening);
    }
    return best;
  }

 private:
  [[nodiscard]] bool is_finished(const EvolvedColumns& state) const {
    const double error = dot(weights_, state.errors);
    const double allowance = dot(weights_, state.allowances);
    return error <= 1 || (allowance > 1 / least_line_gain && error <= least_line_gain * allowance);
  }

  [[nodiscard]] LeafState evolved_on(const Grid& grid, double aim) const {
    const Elements elements = line_.elements(grid, eigen_degree);
    const ElementSolver solver(elements, 1 / time_);
    Cellwise wanted = weighted_;
    scale(wanted.coefficients.view(), 1 / aim);
    const EvolutionScales scales{least_, line_.ceiling(grid, eigen_degree), time_};
    Modes modes = ritz_pairs(elements, solver, 1 / time_, resolvent_space(elements, solver, wanted, scales));
    const ModalEvolution evolution(op_, node_, floor_, time_, elements.functions(modes.unknowns),
                                   std::move(modes.energies));
    const double size = std::max(std::sqrt(squared_norm(wanted.coefficients)), 1.0);
    return std::make_shared<const EvolvedColumns>(evolution.evolve(initial_, 1 / size));
  }

  /// For each cell, about its share of the squared error. The solution of (B - floor + s) u = initial stands for the
  /// integral of the evolution up to the time 1 / s.
  [[nodiscard]] Vector squared_errors(const Grid& grid) const {
    const Elements elements = line_.elements(grid, line_probe_degree);
    const Matrix loads = elements.loads({projected(weighted_, grid, line_probe_degree + 1), {}});
    Vector errors = line_.squared_projection_errors(weighted_, grid, line_probe_degree - 1);
    const Vector lost = oscillation(weighted_, grid, line_probe_degree - 1).squared_norms;
    for (Size cell = 0; cell < grid.cells(); ++cell) errors[cell] = std::min(errors[cell], time_ * lost[cell]);
    const double highest = std::max(line_.ceiling(grid, eigen_degree), 1 / time_);
    for (double rate = 1 / time_; rate <= highest; rate *= resolvent_ratio) {
      const double shift = rate - least_;
      const Matrix solutions = ElementSolver(elements, shift).solve(loads);
      std::ranges::transform(errors, elements.tail_energies(solutions, eigen_degree, std::max(shift, 0.0)),
                             errors.begin(), std::plus());
    }
    for (double& error : errors) error *= least_ + 1 / time_;
    return errors;
  }

  /// Returns the estimated error that is left.
  double refine(Grid& grid, double aim) const {
    while (true) {
      Vector errors = squared_errors(grid);
      const double total = std::accumulate(errors.begin(), errors.end(), 0.0);
      if (!split_worst(grid, std::move(errors), square(aim), layers_, most_cells_, layers_)) return std::sqrt(total);
    }
  }

  const Operator& op_;
  const Line& line_;
  int node_;
  double floor_;
  double least_;  // a little less, and not negative
  double time_;
  Cellwise initial_;
  Cellwise weighted_;
  Vector weights_;
  Size most_cells_;
  std::vector<Position> layers_;
};

/// All leaves of one evolution.
class LineRounds {
 public:
  LineRounds(const Operator& op, const CellTensor& initial, double time)
      : op_(op), tree_(op.tree()), initial_(initial), time_(time), floors_(line_floors(op)), states_(tree_.size()) {
    const std::int64_t exponent = balance(initial_);
    decay_ = floor_decay(op, floors_, time) * Scaled(1, exponent);
    const double size =
        tree_.sum([&](int node) { return std::abs(floors_[node]); }) + std::abs(op.offset().value_or(0));
    rounding_ = stage_rounding * (1 + time * size);
    if (const double effect = effect_of_fit_errors(op, floors_, time); effect > 0)
      fit_error_ = effect * l2_norm(initial_);
  }

  /// The first round takes no notice of the accuracy.
  Evolved next(double accuracy) {
    std::map<std::tuple<const Line*, std::vector<Position>, Vector, Vector, LeafState>, LeafState> known;
    CellTensor function = initial_;
    std::vector<Vector> errors(tree_.size());
    tree_.each_leaf([&](int node, int) {
      Cellwise own = initial_.leaf(node);
      errors[node].resize(own.columns());
      if (op_.line(node).is_parameter()) return;
      const Vector weights =
          states_[node] ? weights_for(node, accuracy) : Vector(own.columns(), 1 / first_line_accuracy);
      const std::span<const double> values = own.coefficients.values();
      LeafState& state =
          known[{&op_.line(node), own.grid.breaks, Vector(values.begin(), values.end()), weights, states_[node]}];
      if (!state) state = LeafEvolver(op_, node, floors_[node], time_, std::move(own), weights).run(states_[node]);
      states_[node] = state;
      function.set_leaf(node, state->functions);
      errors[node] = state->errors;
    });
    TensorError bound = tensor_error(function, errors);
    weights_ = std::move(bound.weights);

    const std::int64_t exponent = balance(function);
    function.tensor = scaled(std::move(function.tensor), decay_.mantissa());
    const double norm = l2_norm(function);
    double error = ((bound.error + fit_error_) * Scaled(decay_.mantissa(), -exponent)).value();
    error = std::isnan(error) ? HUGE_VAL : error + rounding_ * (norm + error);
    return {std::move(function), decay_.exponent() + exponent, norm, error};
  }

 private:
  /// They are powers of two, so that leaves which are alike get the same ones.
  [[nodiscard]] Vector weights_for(int node, double accuracy) const {
    Vector weights = weights_[node];
    const double shares = static_cast<double>(tree_.dim()) * static_cast<double>(weights.size());
    const double largest = std::ranges::max(column_norms(states_[node]->functions.coefficients));
    for (double& weight : weights) {
      weight = shares * std::max(weight / (share_of_lines * accuracy), 1 / (coarsest_line_accuracy * largest));
      weight = std::exp2(std::ceil(std::log2(std::min(weight, 1 / finest_line_accuracy))));
    }
    return weights;
  }

  const Operator& op_;
  const Tree& tree_;
  CellTensor initial_;  // balanced
  double time_;
  Vector floors_;
  std::vector<LeafState> states_;
  std::vector<Vector> weights_;  // as in TensorError, of the last round
  Scaled decay_;                 // the unit of the leaves' results
  double rounding_ = 0;          // of that, relative
  double fit_error_ = 0;         // in that unit
};

}  // namespace

Evolved evolve_by_lines(const Operator& op, const CellTensor& initial, double time, double accuracy) {
  if (time == 0) {
    Evolved same{initial};
    same.exponent = balance(same.function);
    same.norm = l2_norm(same.function);
    return same;
  }
  LineRounds rounds(op, initial, time);
  Evolved result = rounds.next(accuracy);
  for (int round = 1; round < most_line_rounds && !(result.error <= accuracy * result.norm); ++round) {
    const Scaled before(result.error, result.exponent);
    result = rounds.next(accuracy);
    if (std::isfinite(before.mantissa()) && before < Scaled(least_line_gain * result.error, result.exponent)) break;
  }
  return result;
}

}  // namespace htwave
