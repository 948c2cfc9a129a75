#include "quadrature/probability.hpp"

#include <algorithm>
#include <cmath>
#include <numbers>

#include "problem/distributions.hpp"

namespace htwave::quadrature {
namespace {

constexpr int beta_octaves = 50;           // towards an end at which the density is not smooth
constexpr double beta_cells_per_root = 2;  // times the root of A + B
constexpr int rate_steps = 60;             // each about halves the error

double bell(double centred, double deviation) {
  return std::exp(-centred * centred / (2 * deviation * deviation)) / (deviation * std::sqrt(2 * std::numbers::pi));
}

}  // namespace

Probability::Probability(const Distribution& distribution) : own_(distribution), side_(side_of(distribution)) {
  if (own_.kind != Distribution::Kind::beta) return;
  const long double a = own_.arguments[0];
  const long double b = own_.arguments[1];
  // NOLINTNEXTLINE(concurrency-mt-unsafe): only the sign is shared, and it is not read
  beta_logarithm_ = static_cast<double>(std::lgamma(a) + std::lgamma(b) - std::lgamma(a + b));
  for (int end = 0; end < 2; ++end) {
    const double width = pole_widths_.at(end) = pole_cell_width(own_, end);
    if (width == 0) continue;
    // The density's mean on the cell over its value at the inner break, to first order in the width.
    const double power = own_.arguments.at(end);
    const double mean = (1 + (own_.arguments.at(1 - end) - 1) * width / (power + 1)) / power;
    double rate = 2 * std::log(mean);
    for (int step = 0; step < rate_steps && rate != 0; ++step) rate += std::log(mean * rate / std::expm1(rate));
    pole_rates_.at(end) = rate;
  }
}

std::vector<double> Probability::breaks() const {
  using Kind = Distribution::Kind;
  std::vector<double> all;
  const auto [first, second, third] = own_.arguments;
  for (int k = 1 - static_cast<int>(normal_cut); is_cut(own_) && k < normal_cut; ++k)
    all.push_back(at_deviations(own_, k));
  if (own_.kind == Kind::triangular) all.push_back(second);
  if (own_.kind == Kind::lognormal || own_.kind == Kind::loguniform) {
    for (int k = 1; std::ldexp(side_.lower, k) < side_.upper; ++k) all.push_back(std::ldexp(side_.lower, k));
  }
  if (own_.kind != Kind::beta) return all;
  const int cells = static_cast<int>(std::ceil(beta_cells_per_root * std::sqrt(first + second)));
  for (int k = 1; k < cells; ++k) all.push_back(1.0 * k / cells);
  for (int k = 1; k <= beta_octaves; ++k) all.insert(all.end(), {std::ldexp(1, -k), 1 - std::ldexp(1, -k)});
  return all;
}

double Probability::formula(double below, double above) const {
  using Kind = Distribution::Kind;
  const auto [first, second, third] = own_.arguments;
  const double length = side_.upper - side_.lower;
  const double p = side_.lower + below;
  switch (own_.kind) {
    case Kind::normal:
      return bell(side_.lower - first + below, second);
    case Kind::lognormal:
      return bell(std::log(p) - first, second) / p;
    case Kind::loguniform:
      return 1 / (p * std::log1p(length / first));
    case Kind::beta:
      return std::exp((first - 1) * std::log(below) + (second - 1) * std::log(above) - beta_logarithm_);
    case Kind::triangular:
      return 2 / length * std::min(below / (second - first), above / (third - second));
    case Kind::uniform:
      break;
  }
  return 1 / length;
}

double Probability::density(double start, double offset) const {
  const double below = start - side_.lower + offset;
  const double above = side_.upper - start - offset;
  const auto [low, high] = pole_widths_;
  if (below < low) return formula(low, 1 - low) * std::exp(pole_rates_[0] * (1 - below / low));
  if (above < high) return formula(1 - high, high) * std::exp(pole_rates_[1] * (1 - above / high));
  return formula(below, above);
}

double Probability::peak() const {
  double largest = 1 / (side_.upper - side_.lower);
  for (const double p : breaks()) largest = std::max(largest, density(p, 0));
  return largest * (side_.upper - side_.lower);
}

}  // namespace htwave::quadrature
