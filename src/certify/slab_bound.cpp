#include "certify/slab_bound.hpp"

#include <cmath>
#include <numbers>

#include "core/counters.hpp"

namespace htwave {
namespace {

// The shares of the symmetric part that are tried to pay for the residual.
constexpr double share_ratio = 0.8;
constexpr int share_trials = 200;
constexpr int residual_bisections = 16;
constexpr double residual_decades = 40;

}  // namespace

// The lifting's error e adds m e_t + A e to the residual. The operator's sizes hold for the slab's own polynomials, and
// a lifting with several cells in time may be steeper.
SlabResidual slab_residual(const Operator& op, const Load& load, const CellTensor& v, double expected) {
  const PhaseTimer timer(Phase::certificate);
  const DualNorm dual = dual_norm(op, load, v, expected, Sides::upper);
  SlabResidual result{.upper = dual.upper,
                      .noise = dual.allowances.total(),
                      .worst_coefficient = dual.allowances.worst_coefficient(),
                      .of_coefficients = dual.allowances.data() - dual.allowances.load,
                      .of_data = dual.allowances.load};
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

// The symmetric operator without the fields smooths the errors. The fields act on what it makes of them, like a
// residual.
Smoothing::Smoothing(const Operator& op, double layer, double left) : factor(op.coercivity().factor) {
  const auto [fields, potential] = op.transport_size();
  const double growth = std::exp(layer * (op.coercivity().deficit + potential) / op.capacity().range.lower);
  per_dual = growth / std::sqrt(2 * std::numbers::e * factor * left);
  per_l2 = square(growth) * (fields / std::sqrt(op.floor()) + potential / op.floor()) / (std::numbers::sqrt2 * factor);
}

SlabGrowth::SlabGrowth(const Operator& op, double rate, double decay)
    : length_(Scaled(op.span(op.tree().dim() - 1).length(), op.exponent()).value()), least_growth_(decay - rate) {
  const auto [factor, deficit] = op.coercivity();
  const double spread = rate + op.capacity_shift();
  if (factor * op.floor() > deficit) facts_.push_back({factor - deficit / op.floor(), spread});
  if (op.capacity().range.lower > 0) facts_.push_back({factor, spread + deficit / op.capacity().range.lower});
}

// With the share s, the squared error E grows by at most N^2 / (2 s factor) + 2 (s spread - rate) E in unit time.
double SlabGrowth::after(double error, double residual) const {
  if (residual == 0) return error == 0 ? 0 : error * std::exp(least_growth_ * length_);
  double best = HUGE_VAL;
  for (const auto& [factor, spread] : facts_) {
    double share = 1;
    for (int trial = 0; trial < share_trials; ++trial, share *= share_ratio) {
      const double growth = std::exp((least_growth_ + share * spread) * length_);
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
