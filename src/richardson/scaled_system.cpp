#include "richardson/scaled_system.hpp"

#include <algorithm>
#include <cmath>
#include <deque>

#include "core/counters.hpp"

namespace htwave {
namespace {

// Shares of a tolerance.
constexpr double folding_share = 0.05;        // for the finitely many terms that stand for R
constexpr double discarding_share = 0.35;     // for the terms that are never formed
constexpr double recovering_sum_share = 0.6;  // for the sum of the terms, before it is cut
/// A sum's estimate adds up the errors of its terms, though only those of neighbouring rates point the same way.
constexpr double overrating_of_sums = 2;

double l2_norm(const HTensor& v) { return std::sqrt(std::abs(inner_product(BlockTensor(v), v))); }

/// Multiplies the mode frame of each leaf by exp(-rate s_i), and the root by `weight`.
BlockTensor damped(BlockTensor x, const WaveletOperator& op, double weight, double rate) {
  x.tree->each_node([&](int node) {
    if (node == 0) {
      for (Block& block : x[0].blocks) block.coefficient *= weight;
    }
    if (!op.tree()[node].is_leaf()) return;
    Vector factors = op.axis(node).scaling(x[node].leaf.support);
    for (double& factor : factors) factor = (node == 0 ? weight : 1) * decay(rate * factor);
    scale_rows(x[node].leaf.values.view(), factors);
  });
  return x;
}

}  // namespace

Spectrum ScaledSystem::spectrum() const {
  return {op_->spectrum().lower * square(1 - delta()), op_->spectrum().upper * square(1 + delta())};
}

// A quarter of eta each goes to the discarded terms and to the recompressions, as in the paper; the other half is
// shared by the compression of T and the two finite scalings.
Approximation ScaledSystem::apply(const HTensor& v, double eta) const {
  const WaveletOperator& op = *op_;
  const double reach = op.spectrum().upper * (1 + delta()) * l2_norm(v);
  if (reach == 0) return {zero_tensor(op.tree()), 0};
  const double relative = std::min(eta / (8 * reach), delta() / 2);
  const BlockTensor blocks(v);
  const ApproximateFunction inner = root_.terms(op.scaling_range(blocks).upper, relative);
  const auto inner_count = static_cast<double>(inner.sum.rates.size());
  double error = reach * inner.relative_error;

  std::deque<HTensor> inputs;
  std::vector<WaveletResidual> images;
  double largest = op.floor();
  for (std::size_t l = 0; l < inner.sum.rates.size(); ++l) {
    inputs.push_back(orthogonalise(damped(blocks, op, inner.sum.weights[l], inner.sum.rates[l])));
    images.push_back(wavelet_residual(op, inputs.back(), {}, eta / (6 * (1 + delta()) * inner_count)));
    error += (1 + delta()) * (images.back().tail + images.back().data_error);
    largest = std::max(largest, op.scaling_range(images.back().z).upper);
  }
  const ApproximateFunction outer = root_.terms(largest, relative);
  error += (reach + error) * outer.relative_error;

  const PhaseTimer timer(Phase::sums);
  const Size outer_count = std::ssize(outer.sum.rates);
  Vector sizes;
  for (const WaveletResidual& image : images) {
    const Vector squares =
        ScaledTerms(image.z, op.scaling(), arithmetic_for(eta / reach)).squared_norms(outer.sum.rates);
    for (Size l = 0; l < outer_count; ++l) sizes.push_back(outer.sum.weights[l] * std::sqrt(squares[l]));
  }
  double discarded = 0;
  const std::vector<Size> kept = sort_and_discard(sizes, eta / 4, discarded);
  double all_partial_sums = 0;
  for (Size q = 0; q < std::ssize(kept); ++q)
    all_partial_sums += static_cast<double>(std::ssize(kept) - q) * sizes[kept[q]];

  Approximation result{zero_tensor(op.tree()), error + discarded};
  double partial_sum = 0;
  for (const Size term : kept) {
    const Size l = term % outer_count;
    partial_sum += sizes[term];
    const BlockTensor sum =
        damped(images[term / outer_count].z, op, outer.sum.weights[l], outer.sum.rates[l]) + BlockTensor(result.tensor);
    Truncation cut = recompress(hsvd(orthogonalise(sum)), eta / 4 * partial_sum / all_partial_sums);
    result = {std::move(cut.tensor), result.error + cut.error};
  }
  return result;
}

ApproximateFunction ScaledSystem::terms_for(const BlockTensor& z, double norm, double eta) const {
  return root_.terms(op_->scaling_range(z).upper, std::min(folding_share * eta / norm, delta() / 2));
}

Approximation ScaledSystem::scaled_residual(const WaveletResidual& residual, const ExponentialSum& terms,
                                            double tolerance, Arithmetic arithmetic) const {
  Approximation sum = sum_terms(ScaledTerms(residual.z, op_->scaling(), arithmetic), terms, tolerance, Norm::l2);
  sum.error += (1 + delta()) * (residual.tail + residual.data_error);
  return sum;
}

Approximation ScaledSystem::rhs(const Load& load, double norm, double eta) const {
  const HTensor zero = zero_tensor(op_->tree());
  const WaveletResidual residual = wavelet_residual(*op_, zero, load, eta / 4);
  const ApproximateFunction root = terms_for(residual.z, norm, eta / 2);
  Approximation negated = scaled_residual(residual, root.sum, (1 - folding_share) * eta / 2, Arithmetic::orthogonal);
  const double spent = negated.error + root.relative_error * norm;
  Truncation cut = recompress(hsvd(std::move(negated.tensor)), std::max(eta - spent, 0.0));
  return {scaled(std::move(cut.tensor), -1), spent + cut.error};
}

// Both the sum and the cut are projections, so their errors are taken to add in squares.
Truncation ScaledSystem::recover(const HTensor& v, double eta, int rank_limit) const {
  const double norm = l2_norm(v);
  if (norm == 0) return {zero_tensor(op_->tree())};
  const BlockTensor blocks(v);
  const ApproximateFunction root = terms_for(blocks, norm, eta);
  const double rest = (1 - folding_share) * eta;
  Approximation sum = sum_terms(ScaledTerms(blocks, op_->scaling(), Arithmetic::gram), root.sum,
                                overrating_of_sums * recovering_sum_share * rest, Norm::energy);
  const double spent = sum.error / overrating_of_sums;
  const double budget = std::sqrt(square(rest) - square(std::min(spent, recovering_sum_share * rest)));
  Truncation cut =
      reduce_in_energy(hsvd(std::move(sum.tensor)), op_->scaling(), 0.95 * budget, 0.3 * budget, rank_limit);
  cut.error = std::hypot(cut.error, spent) + root.relative_error * norm;
  return cut;
}

// Measuring the residual has bounded the norms of all terms, so the smallest are discarded before they cost anything.
Approximation ScaledSystem::rescale(const MeasuredResidual& measured, double eta) const {
  const ApproximateFunction root = terms_for(measured.residual.z, measured.upper, eta);
  Vector sizes;
  for (std::size_t l = 0; l < root.sum.rates.size(); ++l)
    sizes.push_back(root.sum.weights[l] * std::sqrt(measured.damped.bound(root.sum.rates[l])));
  double discarded = 0;
  ExponentialSum kept;
  for (const Size l : sort_and_discard(sizes, discarding_share * eta, discarded)) {
    kept.weights.push_back(root.sum.weights[l]);
    kept.rates.push_back(root.sum.rates[l]);
  }
  Approximation sum =
      scaled_residual(measured.residual, kept, (1 - folding_share) * eta - discarded, measured.arithmetic);
  sum.error += discarded + root.relative_error * measured.upper;
  return sum;
}

}  // namespace htwave
