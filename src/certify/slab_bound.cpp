#include "certify/slab_bound.hpp"

#include <cmath>
#include <numbers>

#include "core/counters.hpp"
#include "linalg/products.hpp"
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

/// The largest value of a coefficient less its least.
double oscillation_of(const Coefficient& f) {
  Cellwise negated = f.fit;
  scale(negated.coefficients.view(), -1);
  const Vector below = lower_bounds(f.fit);
  const Vector above = lower_bounds(negated);
  Spectrum values{HUGE_VAL, -HUGE_VAL};
  for (Size cell = 0; cell < f.grid().cells(); ++cell) {
    values = {std::min(values.lower, std::max(f.smallest[cell], below[cell] - f.errors[cell])),
              std::max(values.upper, std::min(f.largest[cell], f.errors[cell] - above[cell]))};
  }
  return std::max(values.upper - values.lower, 0.0);
}

}  // namespace

// The lifting's error e adds m e_t + A e to the residual. The operator's sizes hold for the slab's own polynomials, and
// a lifting with several cells in time may be steeper. Of the coefficients, only the capacity meets that slope.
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
  Allowances of_rate = dual.allowances;
  const double more = image + (steepness - 1) * (of_rate.of(Origin::capacity) + of_rate.jumps + of_rate.rounding);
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

// What was fitted in several coordinates at once may be off by its error at either time.
Variation variation_within(const Operator& op, const Span& part) {
  const Tree& tree = op.tree();
  const int time = tree.size() - 1;
  const Vector sizes = tree.gather([&](int node) {
    if (node != time) return Vector{};
    Vector sums(std::tuple_size_v<SizeByDerivatives>);
    for (std::size_t state = TreeOperator::complete_state; state < op.states(node).size(); ++state) {
      for (const LeafTerm& term : op.states(node)[state]) {
        if (term.is_rate || term.origin == Origin::convection || term.origin == Origin::drift) continue;
        const double change = oscillation_of(restricted(*term.coefficient, part.grid()));
        for (std::size_t bits = 0; bits < sums.size() && change > 0; ++bits)
          sums[bits] += change * op.partners(node)[state].at(bits);
      }
    }
    return sums;
  })[time];
  const FitErrors& errors = op.fit_errors();
  return {sizes[trial_derivative | test_derivative] + 2 * (errors.conductivity + errors.poles),
          sizes[trial_derivative] + sizes[test_derivative], sizes[0] + 2 * errors.potential};
}

// The symmetric operator of one time, without the fields, smooths the errors. The rest acts on what it makes of them,
// like a residual.
Smoothing::Smoothing(const Operator& op, double layer, double left, const Variation& variation) {
  const auto [fields, potential] = op.transport_size();
  const double rest = variation.size(op.floor()) + fields / std::sqrt(op.floor()) + potential / op.floor();
  for (const auto& [own, shift] : shifted_coercivities(op, potential)) {
    const double growth = std::exp(layer * shift);
    const double gain = growth / std::sqrt(2 * std::numbers::e * own * left);
    if (!(gain < per_dual)) continue;
    factor = own;
    per_dual = gain;
    per_l2 = square(growth) * rest / (std::numbers::sqrt2 * own);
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
