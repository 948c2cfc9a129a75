#include "richardson/damped_norms.hpp"

#include <algorithm>
#include <cmath>

namespace htwave {
namespace {

/// From this rate on, times the smallest entry of S^2, the slope alone shows that little is left of N.
constexpr double spent_rate = 2;
constexpr Size leading_rates = 4;  // the largest below that; they are computed whatever they turn out to add
/// Of the sum: the most that the terms left to a chord may add. A chord overrates them by far less.
constexpr double chord_share = 0.08;

}  // namespace

// The smallest rate bounds N at all others, and the leading ones bound the sum from below. Both together show which of
// the rates between them can be left to a chord.
DampedNorms::DampedNorms(const ScaledTerms& z, Spectrum range, const ExponentialSum& sum) : range_(range) {
  std::map<double, double> weights;  // by rate
  for (std::size_t l = 0; l < sum.rates.size(); ++l) weights[sum.rates[l]] += sum.weights[l];
  Vector between;
  for (const auto& [rate, weight] : weights) {
    if (rate > weights.begin()->first && rate * range.lower < spent_rate) between.push_back(rate);
  }
  Vector first{weights.begin()->first};
  for (; !between.empty() && std::ssize(first) <= leading_rates; between.pop_back()) first.push_back(between.back());
  compute(z, first);

  double allowed = 0;
  for (const auto& [rate, value] : known_) allowed += chord_share * weights[rate] * value;
  Vector second;
  for (const double rate : between) {
    if ((allowed -= weights[rate] * known_.begin()->second) < 0) second.push_back(rate);
  }
  compute(z, second);
}

void DampedNorms::compute(const ScaledTerms& z, const Vector& rates) {
  const Vector values = z.squared_norms(rates);
  for (std::size_t l = 0; l < rates.size(); ++l) known_[rates[l]] = values[l];
}

double DampedNorms::bound(double rate) const {
  const auto above = known_.upper_bound(rate);
  if (above == known_.begin()) return above->second * std::exp(2 * (above->first - rate) * range_.upper);
  const auto below = std::prev(above);
  if (above == known_.end()) return below->second * std::exp(-2 * (rate - below->first) * range_.lower);
  const double place = (rate - below->first) / (above->first - below->first);
  return std::pow(below->second, 1 - place) * std::pow(above->second, place);
}

double DampedNorms::sum_bound(const ExponentialSum& sum) const {
  double total = 0;
  for (std::size_t l = 0; l < sum.rates.size(); ++l) total += sum.weights[l] * bound(sum.rates[l]);
  return total;
}

}  // namespace htwave
