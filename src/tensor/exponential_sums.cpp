#include "tensor/exponential_sums.hpp"

#include <algorithm>
#include <cmath>
#include <numbers>
#include <utility>

namespace htwave {
namespace {

struct Atom {
  double weight = 0;
  double rate = 0;
};

/// The terms k = last, last - 1, ... of a sum for t^-power on [1, largest]. Once rate * largest is small, all
/// further terms fold into their two-point Gauss rule, which errs by at most t^4 / 24 times their fourth moment.
ApproximateFunction fold_small_rates(const std::function<Atom(int)>& atom, int last, double power, double largest,
                                     double allowed) {
  ApproximateFunction result;
  std::array<double, 5> moments{};
  for (int first = last;; --first) {
    const Atom top = atom(first);
    if (top.rate * largest < 100) {
      moments = {};
      for (int k = first; atom(k).weight > 1e-19 * moments[0]; --k) {
        const Atom next = atom(k);
        double term = next.weight;
        for (double& moment : moments) moment += std::exchange(term, term * (next.rate / top.rate));
      }
      result.relative_error = std::pow(top.rate * largest, 4) * moments[4] / 24 * std::pow(largest, power);
      if (moments[0] == 0) return {result.sum, 0};
      if (result.relative_error <= allowed) {
        const double mean = moments[1] / moments[0];
        const double variance = moments[2] / moments[0] - square(mean);
        const double skew = (moments[3] / moments[0] - mean * (3 * variance + square(mean))) / variance / 2;
        const double spread = std::sqrt(square(skew) + variance);
        for (const double sign : {1.0, -1.0}) {
          result.sum.weights.push_back(moments[0] * (spread - sign * skew) / (2 * spread));
          result.sum.rates.push_back(top.rate * std::max(mean + skew + sign * spread, 0.0));
        }
        return result;
      }
    }
    result.sum.weights.push_back(top.weight);
    result.sum.rates.push_back(top.rate);
  }
}

/// At least |Gamma(p + i y)|^2 / Gamma(p)^2. That is an infinite product of factors below 1, so a part of it bounds it.
double squared_gamma_ratio(double power, double y) {
  if (power == 1) return std::numbers::pi * y / std::sinh(std::numbers::pi * y);
  double ratio = 1;
  for (int n = 0; n < 4000; ++n) ratio /= 1 + square(y / (power + n));
  return ratio;
}

/// By Poisson summation, the infinite trapezoidal rule errs by at most 2 sum_k |Gamma(p + 2 pi i k / h)| / Gamma(p).
double trapezoid_error(double power, double step) {
  double error = 0;
  for (int k = 1; k <= 8; ++k) {
    const double ratio = squared_gamma_ratio(power, 2 * std::numbers::pi * k / step);
    error += 2 * std::sqrt(ratio);
    if (ratio < 1e-8 * square(error)) break;
  }
  return 1.001 * error;
}

/// Turns a sum in t / floor into `factor` times a sum in t.
ApproximateFunction rescaled(ApproximateFunction f, double floor, double factor) {
  for (double& rate : f.sum.rates) rate /= floor;
  for (double& weight : f.sum.weights) weight *= factor;
  return f;
}

}  // namespace

ApproximateFunction inverse_power(double power, Spectrum range, double relative_error) {
  double step = 2.5 / std::sqrt(std::max(power, 1.0));
  while (trapezoid_error(power, step) > 0.8 * relative_error) step *= 0.96;
  const auto atom = [&](int k) {
    return Atom{step * std::exp(power * k * step - std::lgamma(power)), std::exp(k * step)};
  };
  // Terms with rates above the power lose weight as t grows, so t = 1 bounds what they add.
  const auto beyond = [&](int last) {
    double sum = 0;
    for (int k = last + 1; atom(k).rate < 100 + 5 * power; ++k) sum += atom(k).weight * std::exp(-atom(k).rate);
    return sum;
  };
  int last = static_cast<int>(std::ceil(std::log(power) / step)) - 1;
  while (beyond(last) > 0.1 * relative_error) ++last;
  ApproximateFunction result = fold_small_rates(atom, last, power, range.upper / range.lower, 0.1 * relative_error);
  result.relative_error += trapezoid_error(power, step) + beyond(last);
  return rescaled(std::move(result), range.lower, 1);
}

ApproximateFunction reciprocal(Spectrum range, double relative_error) {
  return rescaled(inverse_power(1, range, relative_error), 1, 1 / range.lower);
}

InverseRoot InverseRoot::from_theorem(double delta, double floor) {
  const double logarithm = std::abs(std::log(delta / 2));
  const double step = square(std::numbers::pi) / (5 * (logarithm + 4));
  return {step, static_cast<int>(std::ceil(std::max(4 * std::numbers::inv_sqrtpi, std::sqrt(logarithm)) / step)), floor,
          delta};
}

InverseRoot InverseRoot::short_sum(double floor) {
  static const InverseRoot unit = [] {
    InverseRoot root(1.2, 1, 1, 0);
    // For large t the error is periodic in log t.
    const ExponentialSum sum = root.terms(1e14, 1e-8).sum;
    for (int i = 0; i <= 6400; ++i) {
      const double t = std::exp(i / 200.0);
      root.delta_ = std::max(root.delta_, 1.01 * std::abs(std::sqrt(t) * sum(t) - 1));
    }
    return root;
  }();
  return {unit.step_, unit.last_, floor, unit.delta_};
}

ApproximateFunction InverseRoot::terms(double largest, double relative_error) const {
  const auto atom = [&](int k) {
    const double x = k * step_;
    return Atom{step_ * 2 * std::numbers::inv_sqrtpi / (1 + std::exp(-x)), square(std::log1p(std::exp(x)))};
  };
  return rescaled(fold_small_rates(atom, last_, 0.5, std::max(largest / floor_, 1.0), relative_error), floor_,
                  1 / std::sqrt(floor_));
}

}  // namespace htwave
