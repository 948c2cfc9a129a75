#include "certify/spectral_sum.hpp"

#include <cmath>

#include "certify/direct_sum.hpp"
#include "tensor/exponential_sums.hpp"

namespace htwave {

SmoothCopies smooth_copies(const Operator& op, int node, const Functionals& functionals, Size smooth_columns) {
  const double ceiling = op.line(node).ceiling(functionals.plain.grid, functionals.plain.terms);
  return {op.line(node), functionals, smooth_columns, {op.floor(), op.floor() + ceiling}};
}

FluxModel leaf_flux_model(const Operator& op, int node, const Functionals& functionals, const Cellwise& copies) {
  return flux_model(op.line(node), functionals, copies, shift_share * op.floor() / op.tree().dim());
}

Matrix SpectralSum::total() const {
  Matrix sum(summands[0].rows(), summands[0].columns());
  for (const Matrix& summand : summands) add(1, summand, sum.view());
  return sum;
}

Spectrum SpectralSum::rates_without_tails(double share) const {
  const double most = share * trace(total());
  Spectrum between{0, HUGE_VAL};
  double tail = 0;
  for (std::size_t l = 0; l < rates.size() && (tail += trace(summands[l])) < most; ++l) between.upper = rates[l];
  tail = 0;
  for (std::size_t l = rates.size(); l > 0 && (tail += trace(summands[l - 1])) < most; --l)
    between.lower = rates[l - 1];
  return between;
}

SpectralSum spectral_sum(const Operator& op, const BlockTensor& x, const std::vector<Vector>& energies,
                         const SpectralSumOptions& options) {
  const Tree& tree = op.tree();
  Spectrum range{tree.sum([&](int node) { return tree[node].is_leaf() ? energies[node].front() : 0; }),
                 tree.sum([&](int node) { return tree[node].is_leaf() ? energies[node].back() : 0; })};
  range.upper = std::min(range.upper, options.highest_energy);
  if (op.is_singular()) {  // the least energy that counts has one line's second
    range.lower -= tree.max(
        [&](int node) { return energies[node].size() > 1 ? energies[node][0] - energies[node][1] : -HUGE_VAL; });
  }
  if (!(range.lower > 0 && std::isfinite(range.upper / range.lower))) return {};

  const ApproximateFunction inverse = reciprocal(range, options.accuracy);
  SpectralSum sum{.relative_error = inverse.relative_error};
  Vector weights;
  Vector halves;
  for (std::size_t l = 0; l < inverse.sum.rates.size(); ++l) {
    if (inverse.sum.rates[l] < options.rates.lower || inverse.sum.rates[l] > options.rates.upper) continue;
    sum.rates.push_back(inverse.sum.rates[l]);
    weights.push_back(inverse.sum.weights[l]);
    halves.push_back(inverse.sum.rates[l] / 2);
  }
  if (halves.empty()) return sum;
  if (prefers_direct_sum(x, std::ssize(halves)))
    return {.rates = {0}, .summands = message_of(direct_spectral_sum(x, energies, range.lower))};
  const ScaledTerms terms(
      x, [&](int node, const Support&) { return energies[node]; }, options.arithmetic);
  for (const Vector& entries : terms.grams(halves)) {
    const auto size = static_cast<Size>(std::lround(std::sqrt(entries.size())));
    Matrix& summand = sum.summands.emplace_back(View{entries.data(), size, size, size});
    for (Size k = 0; k < size; ++k) summand(k, k) = std::max(summand(k, k), 0.0);
    scale(summand.view(), weights[sum.summands.size() - 1]);
  }
  return sum;
}

}  // namespace htwave
