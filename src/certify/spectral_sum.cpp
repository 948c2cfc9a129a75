#include "certify/spectral_sum.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>

#include "certify/direct_sum.hpp"
#include "tensor/exponential_sums.hpp"

namespace htwave {
namespace {

/// In a sum entry by entry, remainders get an energy this far above all others, which overrates them by its inverse.
constexpr double remainder_energy = 100;
constexpr double endless_energy = 1e300;  // that any rate but zero damps away
/// A residual has little beyond the highest energy of one line. Rates below this over that energy are taken as zero.
constexpr double flat_rate = 0.15;
constexpr double flat_share = 0.03;  // of the sum; if that may overrate it by more, these rates are evaluated after all
constexpr double vanishing_rate = 1e-3;  // over the highest energy of all lines together

/// Of the entries that are not zero. Nothing if no exponential sum can serve it.
std::optional<Spectrum> energy_range(const Operator& op, const std::vector<Vector>& energies) {
  const Tree& tree = op.tree();
  Spectrum range{tree.sum([&](int node) { return tree[node].is_leaf() ? energies[node].front() : 0; }),
                 tree.sum([&](int node) { return tree[node].is_leaf() ? energies[node].back() : 0; })};
  if (op.is_singular()) {  // the least energy that counts has one line's second
    range.lower -= tree.max(
        [&](int node) { return energies[node].size() > 1 ? energies[node][0] - energies[node][1] : -HUGE_VAL; });
  }
  return range.lower > 0 && std::isfinite(range.upper / range.lower) ? std::optional(range) : std::nullopt;
}

/// For each rate, the sum of the squared entries times exp(-rate energy).
std::vector<Matrix> damped_squares(const ScaledTerms& terms, Vector rates) {
  for (double& rate : rates) rate /= 2;
  std::vector<Matrix> squares;
  for (const Vector& entries : terms.grams(rates)) {
    const auto size = static_cast<Size>(std::lround(std::sqrt(entries.size())));
    Matrix& own = squares.emplace_back(View{entries.data(), size, size, size});
    for (Size k = 0; k < size; ++k) own(k, k) = std::max(own(k, k), 0.0);
  }
  return squares;
}

/// A tensor whose remainders can be given a factor.
class Remainders {
 public:
  /// Gives them this `energy`.
  Remainders(BlockTensor& x, std::vector<Vector>& energies, double energy) : x_(x) {
    x.tree->each_leaf([&](int node, int) {
      const Matrix& rows = x[node].leaf.values;
      const Size first = std::ssize(energies[node]);
      rows_[node] = Matrix(rows.view().row_range(first, rows.rows() - first));
      energies[node].resize(rows.rows(), energy);
    });
  }

  void weigh(double squared_factor) {
    for (const auto& [node, rows] : rows_) {
      Matrix& all = x_[node].leaf.values;
      const MutableView target = all.view().row_range(all.rows() - rows.rows(), rows.rows());
      copy(rows, target);
      scale(target, std::sqrt(squared_factor));
    }
  }

 private:
  BlockTensor& x_;
  std::map<int, Matrix> rows_;
};

}  // namespace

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
  const std::optional<Spectrum> range = energy_range(op, energies);
  if (!range) return {};
  const ApproximateFunction inverse = reciprocal(*range, options.accuracy);
  SpectralSum sum{.relative_error = inverse.relative_error};
  Vector weights;
  for (std::size_t l = 0; l < inverse.sum.rates.size(); ++l) {
    if (inverse.sum.rates[l] < options.rates.lower || inverse.sum.rates[l] > options.rates.upper) continue;
    sum.rates.push_back(inverse.sum.rates[l]);
    weights.push_back(inverse.sum.weights[l]);
  }
  if (weights.empty()) return sum;
  if (prefers_direct_sum(x, std::ssize(weights)))
    return {.rates = {0}, .summands = message_of(direct_spectral_sum(x, energies, range->lower))};
  const ScaledTerms terms(
      x, [&](int node, const Support&) { return energies[node]; }, options.arithmetic);
  sum.summands = damped_squares(terms, sum.rates);
  for (std::size_t l = 0; l < weights.size(); ++l) scale(sum.summands[l].view(), weights[l]);
  return sum;
}

// An exponential is at most 1, so the terms with the lowest rates lie below one *flat* term with the rate zero and the
// sum of their weights. Only that term sees the remainders, and their factor gives them the weight 1 in it.
SpectralSum sum_with_remainders(const Operator& op, BlockTensor x, std::vector<Vector> energies, double accuracy,
                                Arithmetic arithmetic) {
  const std::optional<Spectrum> range = energy_range(op, energies);
  if (!range) return {};
  const double reach =
      range->lower + op.tree().max([&](int node) { return energies[node].empty() ? 0 : energies[node].back(); });
  auto [inverse, error] = reciprocal(*range, accuracy);
  if (prefers_direct_sum(x, std::ssize(inverse.rates))) {
    Remainders(x, energies, remainder_energy * range->upper).weigh((remainder_energy + 1) * range->upper);
    return {.rates = {0}, .summands = message_of(direct_spectral_sum(x, energies, range->lower))};
  }
  inverse.rates.push_back(0);  // a further term, so that there always is a flat one
  inverse.weights.push_back(vanishing_rate / range->upper);
  Remainders remainders(x, energies, endless_energy);
  const ScaledTerms terms(
      x, [&](int node, const Support&) { return energies[node]; }, arithmetic);
  SpectralSum sum{.rates = inverse.rates, .relative_error = error};
  std::vector<Matrix> squares;
  for (const double least : {flat_rate / reach, vanishing_rate / range->upper}) {
    const Size flat = std::ranges::find_if(sum.rates, [&](double rate) { return rate < least; }) - sum.rates.begin();
    if (!squares.empty() && flat <= std::ssize(squares)) break;
    const double flat_weight = std::accumulate(inverse.weights.begin() + flat, inverse.weights.end(), 0.0);
    remainders.weigh((1 - error) / flat_weight);
    Vector rates(sum.rates.begin() + std::ssize(squares), sum.rates.begin() + flat);
    rates.push_back(0);
    std::ranges::move(damped_squares(terms, rates), std::back_inserter(squares));
    sum.summands = squares;
    sum.summands.resize(sum.rates.size(), squares.back());
    for (std::size_t l = 0; l < sum.rates.size(); ++l) scale(sum.summands[l].view(), inverse.weights[l]);
    const double undamped = trace(squares.back());
    squares.pop_back();
    if (flat > 0 && flat_weight * (undamped - trace(squares.back())) <= flat_share * trace(sum.total())) break;
  }
  return sum;
}

}  // namespace htwave
