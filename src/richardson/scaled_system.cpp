#include "richardson/scaled_system.hpp"

#include <algorithm>
#include <cmath>
#include <deque>

#include "core/counters.hpp"

namespace htwave {
namespace {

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

Approximation ScaledSystem::rhs(const Load& load, double norm, double eta) const {
  const HTensor zero = zero_tensor(op_->tree());
  const Approximation negated =
      rescale(wavelet_residual(*op_, zero, load, eta / 4), norm, eta / 2, Arithmetic::orthogonal);
  Truncation cut = recompress(hsvd(negated.tensor), std::max(eta - negated.error, 0.0));
  return {scaled(std::move(cut.tensor), -1), negated.error + cut.error};
}

Truncation ScaledSystem::recover(const HTensor& v, double eta, int rank_limit) const {
  const double norm = l2_norm(v);
  if (norm == 0) return {zero_tensor(op_->tree())};
  const BlockTensor blocks(v);
  const ApproximateFunction root =
      root_.terms(op_->scaling_range(blocks).upper, std::min(0.05 * eta / norm, delta() / 2));
  Approximation sum =
      sum_terms(ScaledTerms(blocks, op_->scaling(), Arithmetic::gram), root.sum, 0.45 * eta, Norm::energy);
  const double spent = sum.error + root.relative_error * norm;
  const double rest = std::max(eta - spent, 0.5 * eta);
  Truncation cut = reduce_in_energy(hsvd(std::move(sum.tensor)), op_->scaling(), 0.95 * rest, 0.3 * rest, rank_limit);
  cut.error += spent;
  return cut;
}

Approximation ScaledSystem::rescale(const WaveletResidual& residual, double norm, double eta,
                                    Arithmetic arithmetic) const {
  const ApproximateFunction root =
      root_.terms(op_->scaling_range(residual.z).upper, std::min(0.05 * eta / norm, delta() / 2));
  Approximation sum = sum_terms(ScaledTerms(residual.z, op_->scaling(), arithmetic), root.sum, 0.95 * eta, Norm::l2);
  sum.error += root.relative_error * norm + (1 + delta()) * (residual.tail + residual.data_error);
  return sum;
}

}  // namespace htwave
