#include "operator/factor_means.hpp"

#include <numeric>

#include "core/watch.hpp"
#include "linalg/products.hpp"
#include "problem/validation.hpp"

namespace htwave {
namespace {

constexpr double model_fit_accuracy = 1e-3;
constexpr int marginal_samples = 32;
constexpr double marginal_reach = 5;  // deviations
/// In units of the side. A density of this deviation is flat, and a process that spreads further is not confined.
constexpr double flat_deviation = 4;

}  // namespace

FactorMeans::FactorMeans(const Problem& problem) : dim_(problem.dim) {
  for (const Side& side : all_sides(problem)) spans_.push_back({side.lower, side.upper});
  set_densities({});
}

SparseSum FactorMeans::expand(std::span<const Term> terms, std::string_view option, bool skips_pairs) {
  return Expander(table_, spans_, dim_, FitNorm::largest, model_fit_accuracy, option).expand(terms, skips_pairs);
}

NormalDensity FactorMeans::flat(int i) const { return {spans_[i].at({}, 0.5), flat_deviation * spans_[i].length()}; }

void FactorMeans::set_densities(std::span<const NormalDensity> densities) {
  rules_.assign(spans_.size(), {});
  for (int i = 0; i < std::ssize(spans_); ++i) {
    const auto [centre, deviation] = i < std::ssize(densities) ? densities[i] : flat(i);
    const Span reach{std::max(spans_[i].lower, centre - marginal_reach * deviation),
                     std::min(spans_[i].upper, centre + marginal_reach * deviation)};
    Rule& rule = rules_[i];
    for (int k = 0; k < marginal_samples; ++k) {
      rule.points.push_back(reach.at({}, (k + 0.5) / marginal_samples));
      rule.weights.push_back(std::exp(-square((rule.points[k] - centre) / deviation) / 2));
    }
    const double total = std::accumulate(rule.weights.begin(), rule.weights.end(), 0.0);
    for (double& weight : rule.weights) weight /= total;
    rule.mean = dot(rule.points, rule.weights);
  }
}

double FactorMeans::value(int function, double x) {
  if (function >= std::ssize(callables_)) callables_.resize(function + 1);
  if (!callables_[function]) callables_[function] = table_[function].callable();
  const double y = callables_[function](x);
  return std::isfinite(y) ? y : 0;
}

LinearFit FactorMeans::fit(const SparseSum::Factor& factor) {
  Rule& rule = rules_[factor.coordinate];
  const auto [entry, is_new] = rule.fits.try_emplace(factor.function);
  if (!is_new) return entry->second;
  poll_limits();
  Vector values;
  for (const double x : rule.points) values.push_back(value(factor.function, x));
  const double mean = dot(values, rule.weights);
  double covariance = 0;
  double variance = 0;
  for (int k = 0; k < marginal_samples; ++k) {
    covariance += rule.weights[k] * (rule.points[k] - rule.mean) * (values[k] - mean);
    variance += rule.weights[k] * square(rule.points[k] - rule.mean);
  }
  return entry->second = {mean, variance > 0 ? covariance / variance : 0};
}

}  // namespace htwave
