#include "formula/spline.hpp"

#include <gtest/gtest.h>

#include <random>

#include "formula/encloser.hpp"
#include "formula/table_breaks.hpp"

namespace htwave {
namespace {

double unit_draw(std::mt19937& random) { return std::uniform_real_distribution(0.0, 1.0)(random); }

std::shared_ptr<const Spline> random_spline(int degree, int arguments, std::mt19937& random) {
  std::vector<Spline::Knots> knots(arguments, {0.0});
  std::size_t count = 1;
  for (Spline::Knots& x : knots) {
    while (x.back() < 1) x.push_back(x.back() + 0.05 + 0.4 * unit_draw(random));
    count *= x.size() - (degree == 0 ? 1 : 0);
  }
  std::vector<double> values(count);
  for (double& value : values) value = unit_draw(random);
  return std::make_shared<const Spline>(degree, knots, values);
}

TEST(Spline, CubicReproducesCubicsInEachArgument) {
  const auto f = [](double x, double y, double z) { return x * x * x * (1 - y * y) + z * x - 2 * y * z; };
  const std::vector<Spline::Knots> knots{{-1, -0.3, 0.1, 0.2, 1}, {0, 0.3, 1}, {2, 3}};
  std::vector<double> values;
  for (const double x : knots[0]) {
    for (const double y : knots[1]) values.insert(values.end(), {f(x, y, 2), f(x, y, 3)});
  }
  const Spline spline(3, knots, values);
  for (const double x : {-0.9, 0.15, 0.7}) EXPECT_NEAR(spline({x, 0.8, 2.4}), f(x, 0.8, 2.4), 1e-14);
  EXPECT_NEAR(spline({5, -1, 3}), f(1, 0, 3), 1e-14);
}

TEST(Spline, IsTheSumOfItsBasisTimesItsSlices) {
  std::mt19937 random(1);
  for (const int degree : {0, 1, 3}) {
    const auto spline = random_spline(degree, 3, random);
    double sum = 0;
    for (std::size_t k = 0; k < spline->basis_size(1); ++k)
      sum += spline->basis(1, k)({0.37}) * spline->slice(1, k)({0.81, 0.12});
    EXPECT_NEAR(sum, (*spline)({0.81, 0.37, 0.12}), 1e-14);
  }
}

// The k-th divided difference of a function is its k-th Taylor coefficient at some point, or a mean of these.
TEST(Spline, TaylorCoefficientsEncloseDividedDifferences) {
  std::mt19937 random(2);
  const Expression x = Expression::variable(0);
  const std::array operands{x, 0.9 - x * x, 0.3 + 0.1 * Expression::variable(1)};
  std::array<int, taylor_terms + 1> seen{};
  for (int draw = 0; draw < 1500; ++draw) {
    const int arguments = 1 + draw / 3 % 3;
    const Expression f = Expression::tabulated(random_spline(std::array{0, 1, 3}.at(draw % 3), arguments, random),
                                               std::span(operands).first(arguments));
    const double lower = 1.4 * unit_draw(random) - 0.3;
    const double length = std::pow(50, -unit_draw(random));
    const Taylor series = Encloser(f).taylor({Range(lower, lower + length), Range(0.0, 1.0)}, 0, length);
    const Formula value(f);
    const double other = unit_draw(random);
    std::array<double, 5> differences{};
    for (int j = 0; j < 5; ++j) differences.at(j) = value(lower + length * (0.1 + 0.2 * j), other);
    for (int k = 0; k < std::min(series.valid, 5); ++k) {
      for (int j = 0; j + k < 5; ++j) {
        EXPECT_TRUE(in(differences.at(j), widen(series[k], 1e-10))) << "draw " << draw << ", entry " << k;
        if (j + k < 4) differences.at(j) = (differences.at(j + 1) - differences.at(j)) / (0.2 * (k + 1));
      }
    }
    ++seen.at(series.valid);
  }
  for (const int valid : {1, 2, 3, taylor_terms}) EXPECT_GT(seen.at(valid), 30);
}

TEST(Spline, IsAPolynomialBetweenItsBreaks) {
  std::mt19937 random(3);
  const auto spline = random_spline(0, 1, random);
  const Expression f = Expression::tabulated(spline, std::array{1 - Expression::variable(0) / 3});
  std::vector<double> breaks = table_breaks(f, 0, 0, 3);
  breaks.insert(breaks.begin(), 0);
  breaks.push_back(3);
  double smooth = 0;
  for (std::size_t k = 1; k < breaks.size(); ++k) {
    if (Encloser(f).taylor({Range(breaks[k - 1], breaks[k])}, 0, 1.0).is_constant())
      smooth += breaks[k] - breaks[k - 1];
  }
  EXPECT_NEAR(smooth, 3, 1e-14);
}

}  // namespace
}  // namespace htwave
