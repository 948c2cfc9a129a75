#include "certify/slab_bound.hpp"

#include <cmath>
#include <numbers>

#include "core/counters.hpp"
#include "space/families.hpp"

namespace htwave {
namespace {

// The shares of the symmetric part that are tried to pay for the residual.
constexpr double share_ratio = 0.8;
constexpr int share_trials = 200;
constexpr int residual_bisections = 16;
constexpr double residual_decades = 40;

/// Bounds the L2 norm of v_t - decay v.
double change_of(const Operator& op, double decay, CellTensor v) {
  const Tree& tree = op.tree();
  const double plain = l2_norm(v);
  tree.each_leaf([&](int node, int i) {
    if (op.coordinate(i).is_time()) v.set_leaf(node, derivative(v.leaf(node)));
  });
  return l2_norm(v) / Scaled(op.span(tree.dim() - 1).length(), op.exponent()).value() +
         (std::abs(decay) + stage_rounding * tree.size() * op.rate_size()) * plain;
}

}  // namespace

// The lifting's error e adds m e_t + A e to the residual. The operator's sizes hold for the slab's own polynomials, and
// a lifting with several cells in time may be steeper.
SlabResidual slab_residual(const Operator& op, double decay, const Load& load, const CellTensor& v, double expected) {
  const PhaseTimer timer(Phase::certificate);
  const DualNorm dual = dual_norm(op, load, v, expected, Sides::upper);
  SlabResidual result{.upper = dual.upper,
                      .noise = dual.allowances.total(),
                      .worst_coefficient = dual.allowances.worst_coefficient(),
                      .of_coefficients = dual.allowances.data() - dual.allowances.load,
                      .of_data = dual.allowances.load};
  if (op.capacity().error > 0) {
    const double of_capacity = op.capacity().error * op.data_space().norms.value *
                               change_of(op, decay, load.lifting ? sum_of(v, load.lifting->function) : v);
    if (of_capacity > result.of_coefficients) result.worst_coefficient = Origin::capacity;
    for (double* sum : {&result.upper, &result.noise, &result.of_coefficients}) *sum += of_capacity;
  }
  if (!load.lifting) return result;
  const Lifting& lifting = *load.lifting;
  const Tree& tree = op.tree();
  const Coordinate& time = op.coordinate(tree.dim() - 1);
  const double steepness = tree.max([&](int node) {
    if (node != tree.size() - 1) return 1.0;
    return square(static_cast<double>(lifting.function.terms(node) - 1) / static_cast<double>(time.degree + 1)) /
           lifting.function.grids[node].smallest_width();
  });
  const double capacity = op.capacity().range.upper;
  const double image = op.equivalence().upper * lifting.error + capacity * op.data_space().norms.value *
                                                                    lifting.time_error /
                                                                    Scaled(time.span.length(), op.exponent()).value();
  const double more = image + (steepness - 1) * (dual.allowances.total() - dual.allowances.load);
  result.upper += more;
  result.noise += more;
  result.of_data += image;
  result.at_ends = std::sqrt(capacity) * (lifting.l2_error + lifting.time_error);
  return result;
}

double reference_rate(const Operator& op) {
  const auto [factor, deficit] = op.coercivity();
  const double least = factor * op.floor() - deficit - stage_rounding * op.tree().dim() * (op.floor() + deficit);
  return least / (least < 0 ? op.capacity().range.lower : op.capacity().range.upper) - op.capacity_shift();
}

// Any part of the deficit may be set against the capacity, and the rest against the floor of the reference.
std::vector<ShiftedCoercivity> shifted_coercivities(const Operator& op, double constant) {
  const double factor = op.coercivity().factor;
  const double deficit = op.coercivity().deficit + constant;
  const double least = op.capacity().range.lower;
  std::vector<ShiftedCoercivity> all;
  for (const double part : {0.0, std::min(factor * op.lift(), deficit), deficit}) {
    const double left = factor - (deficit - part) / op.floor();
    if (left > 0 && (part == 0 || least > 0))
      all.push_back({left, op.capacity_shift() + (part > 0 ? part / least : 0)});
  }
  return all;
}

// The symmetric operator without the fields smooths the errors. The fields act on what it makes of them, like a
// residual.
Smoothing::Smoothing(const Operator& op, double layer, double left) {
  const auto [fields, potential] = op.transport_size();
  for (const auto& [own, shift] : shifted_coercivities(op, potential)) {
    const double growth = std::exp(layer * shift);
    const double gain = growth / std::sqrt(2 * std::numbers::e * own * left);
    if (!(gain < per_dual)) continue;
    factor = own;
    per_dual = gain;
    per_l2 = square(growth) * (fields / std::sqrt(op.floor()) + potential / op.floor()) / (std::numbers::sqrt2 * own);
  }
}

SlabGrowth::SlabGrowth(const Operator& op, double rate, double decay)
    : length_(Scaled(op.span(op.tree().dim() - 1).length(), op.exponent()).value()),
      least_growth_(decay - rate),
      rate_(rate),
      facts_(shifted_coercivities(op)) {}

// With the share s, the squared error E grows by at most N^2 / (2 s factor) + 2 (s (rate + shift) - rate) E.
double SlabGrowth::after(double error, double residual) const {
  if (residual == 0) return error == 0 ? 0 : error * std::exp(least_growth_ * length_);
  double best = HUGE_VAL;
  for (const auto& [factor, shift] : facts_) {
    double share = 1;
    for (int trial = 0; trial < share_trials; ++trial, share *= share_ratio) {
      const double growth = std::exp((least_growth_ + share * (rate_ + shift)) * length_);
      const double own = std::max(growth, 1.0) * residual * std::sqrt(length_ / (2 * share * factor));
      best = std::fmin(best, std::hypot(growth * error, own));
    }
  }
  return best;
}

double SlabGrowth::residual_for(double error, double target) const {
  const double most = target * std::sqrt(2 / length_);
  std::array<double, 2> decades{0, residual_decades};
  for (int k = 0; k < residual_bisections; ++k) {
    const double middle = std::midpoint(decades[0], decades[1]);
    decades.at(after(error, most * std::pow(10, -middle)) > target ? 0 : 1) = middle;
  }
  return most * std::pow(10, -decades[1]);
}

}  // namespace htwave
