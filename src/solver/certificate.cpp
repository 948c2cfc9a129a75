#include "solver/certificate.hpp"

#include <algorithm>
#include <limits>

#include "core/counters.hpp"
#include "linalg/products.hpp"
#include "tensor/exponential_sums.hpp"

namespace htwave {
namespace {

constexpr double epsilon = std::numeric_limits<double>::epsilon();
constexpr double basis_accuracy = 2e-13;     // of its orthonormality and continuity
constexpr double quadrature_error = 0.07;    // of the squared norm
constexpr double tail_share = 0.15;          // of the expected norm
constexpr double marking_tail_share = 0.02;  // contractions should also show what the next step needs
constexpr double largest_tail_share = 0.3;   // of the norm found, beyond which the evaluation is repeated
constexpr int most_evaluations = 12;

int level_of(const Support& support) {
  return support.empty() ? 0 : std::max(Wavelet::from_index(support.back()).level, 0);
}

}  // namespace

int max_level(const HTensor& v) {
  return static_cast<int>(v.tree->max([&](int node) { return level_of(v[node].support); }));
}

// Storing a function moves its values and its breaks by a rounding unit, which tells on the narrowest cells.
double relative_rounding(const Operator& op, const HTensor& v) {
  const double storage = op.tree().max([&](int node) {
    if (!op.tree()[node].is_leaf()) return 0.0;
    return std::exp2(level_of(v[node].support) / 2.0 - op.span(op.tree()[node].begin).finest_level());
  });
  // Between two Neumann ends the constant has no energy, but the slope that rounding gives it has.
  const double slopes =
      op.tree().sum([&](int node) { return op.tree()[node].is_leaf() ? op.coordinate(node).slope() : 0; });
  return (basis_accuracy * std::sqrt(op.tree().dim() + slopes / op.floor()) + storage) * op.spectrum().upper;
}

Certifier::Certifier(const Operator& op, const Load& load) : op_(&op), load_(&load) {
  load_norm_ = {0, load.error};
  if (load.parts.empty()) return;
  const HTensor zero = zero_tensor(op.tree());
  const DualNorm norm = dual_norm(zero, 0.1 / std::sqrt(op.floor() * op.tree().dim()), false);
  load_norm_ = {norm.lower, norm.upper};
}

Spectrum Certifier::initial_energy() const {
  return {square(load_norm_.lower) / op_->spectrum().upper, square(load_norm_.upper) / op_->spectrum().lower};
}

/// What Gram arithmetic may lose of a squared norm, for |S v| = norm.
double Certifier::gram_rounding(double norm) const {
  return 8 * epsilon * op_->tree().dim() * square(op_->spectrum().upper * norm + load_norm_.upper);
}

// 1/t is a positive sum of exponentials, so the squared norm is a positive sum of squared norms of scaled tensors.
DualNorm Certifier::evaluate(const HTensor& v, double expected, bool with_contractions) const {
  DualNorm result{residual(*op_, v, *load_, (with_contractions ? marking_tail_share : tail_share) * expected)};
  const Residual& z = result.residual;
  const bool use_gram = z.norm > 0 && gram_rounding(z.norm) < 0.02 * square(expected);
  result.arithmetic = use_gram ? Arithmetic::gram : Arithmetic::orthogonal;
  const ApproximateFunction inverse = reciprocal(op_->scaling_range(z.z), quadrature_error);
  Vector rates = inverse.sum.rates;
  for (double& rate : rates) rate /= 2;

  const ScaledTerms terms(z.z, op_->scaling(), result.arithmetic);
  ScaledTerms::Visitor contract;
  if (with_contractions) {
    result.contractions.resize(op_->tree().size());
    contract = [&](Task task, const std::function<Matrix()>& outer_factor) {
      if (!op_->tree()[task.node].is_leaf()) return;
      const Vector rows =
          squared_row_norms(product(terms.frame(task.node, rates[task.item]), transpose(outer_factor())));
      Vector& sum = result.contractions[task.node];
      sum.resize(terms.weights(task.node).size());
      for (std::size_t i = 0; i < rows.size(); ++i) sum[i] += inverse.sum.weights[task.item] * rows[i];
    };
  }
  const double squared = dot(inverse.sum.weights, terms.squared_norms(rates, contract));
  const double lost = use_gram ? gram_rounding(z.norm) : 0;
  result.value = std::sqrt(squared);
  result.noise = z.data_errors.total() + relative_rounding(*op_, v) * z.norm;
  result.lower = std::max(std::sqrt(std::max(squared - lost, 0.0) / (1 + inverse.relative_error)) - result.noise, 0.0);
  result.upper = std::sqrt((squared + lost) / (1 - inverse.relative_error) + square(z.tail)) + result.noise;
  return result;
}

DualNorm Certifier::dual_norm(const HTensor& v, double expected, bool with_contractions) const {
  const PhaseTimer timer(Phase::certificate);
  for (int evaluation = 1;; ++evaluation) {
    DualNorm norm = evaluate(v, expected, with_contractions);
    const double found = std::max(norm.value, relative_rounding(*op_, v) * norm.residual.norm);
    const bool long_tail = norm.residual.tail > largest_tail_share * found;
    const bool rough_products = norm.residual.data_errors.total() - load_->error > 0.03 * found && expected > 2 * found;
    const bool blurred =
        norm.arithmetic == Arithmetic::gram && gram_rounding(norm.residual.norm) > 0.05 * square(found);
    if (!(long_tail || rough_products || blurred) || expected <= found || evaluation == most_evaluations) return norm;
    expected = std::max(found, 1e-2 * expected);
  }
}

// With J = 2 f(v) - a(v, v) and the error E, the solution's energy is J + E^2; for J > 0 the relative error grows with
// E.
Certificate Certifier::certify(const HTensor& v, double expected, bool with_contractions) const {
  Certificate result{dual_norm(v, expected, with_contractions)};
  const PhaseTimer timer(Phase::certificate);
  const Residual& z = result.dual.residual;
  const double least = result.dual.lower / std::sqrt(op_->spectrum().upper);
  result.absolute = result.dual.upper / std::sqrt(op_->spectrum().lower);
  const double gain = z.load_value - inner_product(z.z, v);
  const double doubt = 2 * result.dual.noise * z.norm;
  result.energy = {std::max(initial_energy().lower, gain - doubt + square(least)),
                   std::min(initial_energy().upper, gain + doubt + square(result.absolute))};
  if (z.norm == 0) return result;
  if (!std::isfinite(result.absolute + gain)) {
    result.lower = 0;
    result.upper = std::numeric_limits<double>::infinity();
    result.energy = initial_energy();
    return result;
  }
  result.lower = least / std::sqrt(result.energy.upper);
  result.upper = result.absolute / std::sqrt(result.energy.lower);
  if (gain > doubt) {
    result.lower = std::max(result.lower, least / std::sqrt(gain + doubt + square(least)));
    result.upper = std::min(result.upper, result.absolute / std::sqrt(gain - doubt + square(result.absolute)));
  }
  return result;
}

}  // namespace htwave
