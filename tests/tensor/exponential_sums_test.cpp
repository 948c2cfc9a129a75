#include "tensor/exponential_sums.hpp"

#include <gtest/gtest.h>

#include <algorithm>
#include <cmath>

namespace htwave {
namespace {

double largest_on(Spectrum range, const std::function<double(double)>& error) {
  double largest = 0;
  for (int i = 0; i <= 3000; ++i)
    largest = std::max(largest, std::abs(error(range.lower * std::pow(range.upper / range.lower, i / 3000.0))));
  return largest;
}

TEST(InverseRoot, ObeysTheTheorem) {
  const Spectrum range{7, 7e18};
  for (const InverseRoot& root :
       {InverseRoot::from_theorem(0.5, 7), InverseRoot::from_theorem(0.01, 7), InverseRoot::short_sum(7)}) {
    const ExponentialSum reference = root.terms(1e6 * range.upper, 1e-14).sum;
    EXPECT_LE(largest_on(range, [&](double t) { return std::sqrt(t) * reference(t) - 1; }), root.delta());
    for (const double eta : {1e-2, 1e-6}) {
      const ApproximateFunction finite = root.terms(range.upper, eta);
      EXPECT_LE(finite.relative_error, eta);
      EXPECT_LT(finite.sum.rates.size(), reference.rates.size());
      EXPECT_LE(largest_on(range, [&](double t) { return std::sqrt(t) * (finite.sum(t) - reference(t)); }),
                finite.relative_error + 1e-13);
    }
  }
  EXPECT_NEAR(InverseRoot::short_sum(1).delta(), 0.047, 0.002);
}

TEST(InversePower, MeetsItsBoundWithPositiveTerms) {
  for (const double power : {0.01, 0.5, 1.0, 7.5}) {
    for (const double tolerance : {0.07, 1e-4, 1e-11}) {
      for (const Spectrum range : {Spectrum{3, 3}, Spectrum{0.1, 1e14}}) {
        const ApproximateFunction f = inverse_power(power, range, tolerance);
        EXPECT_LE(f.relative_error, tolerance);
        EXPECT_GT(std::ranges::min(f.sum.weights), 0);
        EXPECT_LE(largest_on(range, [&](double t) { return std::pow(t / range.lower, power) * f.sum(t) - 1; }),
                  f.relative_error + 1e-13);
      }
    }
  }
}

}  // namespace
}  // namespace htwave
