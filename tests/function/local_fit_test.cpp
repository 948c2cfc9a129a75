#include "function/local_fit.hpp"

#include <gtest/gtest.h>

#include <random>

#include "formula/encloser.hpp"
#include "function/sum_range.hpp"

namespace htwave {
namespace {

Expression applied(Operation operation, const Expression& a) { return Expression::of(operation, {a}); }

/// Smooth, kinked or steep, with plain and generic constants.
Expression random_term(std::mt19937& random, int count) {
  const auto number = [&] { return random() % 2 == 0 ? 1.0 : std::uniform_real_distribution(0.2, 3.0)(random); };
  const Expression x = Expression::variable(0);
  const Expression y = count > 1 ? Expression::variable(1) : 1;
  const Expression z = count > 2 ? Expression::variable(2) : 1;
  switch (random() % 4) {
    case 0:
      return applied(Operation::sin, number() * x * y * z);
    case 1:
      return 1 / (1 + number() * (x - y * z) * (x - y * z));
    case 2:
      return applied(Operation::abs, x - 0.5) * applied(Operation::exp, number() * x * y);
    default:
      return applied(Operation::tanh, number() * (x + y - z));
  }
}

double value_of_fit(const LocalFit& fit, std::span<const double> point) {
  std::vector<Vector> factors(point.size());
  for (std::size_t k = 0; k < point.size(); ++k) {
    for (const FittedFunction& factor : fit.factors[k]) factors[k].push_back(factor(point[k]));
  }
  double sum = 0;
  for (const auto& [coefficient, numbers] : fit.products) {
    double product = coefficient;
    for (std::size_t k = 0; k < numbers.size(); ++k) product *= factors[k][numbers[k]];
    sum += product;
  }
  return sum;
}

TEST(LocalFit, StaysWithinItsErrorAlsoAfterAMessage) {
  for (unsigned seed = 0; seed < 36; ++seed) {
    SCOPED_TRACE(seed);
    std::mt19937 random(seed);
    const int count = 1 + static_cast<int>(seed % 3);
    const FitNorm norm = seed % 4 == 3 ? FitNorm::slopes : FitNorm::largest;
    const Formula formula(random_term(random, count));
    const std::vector<Span> spans(count, Span{seed % 2 == 0 ? 0.0 : -1.0, 1});
    const double accuracy = count == 3 || seed % 5 == 0 ? 1e-2 : 1e-7;
    const LocalFit fit = unpacked_fit(packed(fit_locally(formula, spans, norm, accuracy, "--test")));
    const auto error_at = [&](const Vector& point) { return value_of_fit(fit, point) - formula(point); };
    constexpr int samples = 300;
    constexpr double step = 1e-5;
    double largest = 0;
    std::array<double, 2> squares{};
    for (int k = 0; k < samples; ++k) {
      Vector point(count);
      for (double& x : point) x = std::uniform_real_distribution(spans[0].lower, 1 - step)(random);
      const double error = error_at(point);
      point[0] += step;
      largest = std::max(largest, std::abs(error));
      squares = {squares[0] + square(error), squares[1] + square((error_at(point) - error) / step * spans[0].length())};
    }
    EXPECT_LE(norm == FitNorm::largest ? largest : std::sqrt(squares[0] / samples), fit.error + 1e-14 * fit.size);
    EXPECT_TRUE(norm == FitNorm::largest || std::sqrt(squares[1] / samples) <= fit.slope_error + 1e-9 * fit.size);
    EXPECT_LE(fit.error, 100 * accuracy * fit.size);
  }
}

// So many points are evaluated in doubles, and only some of them find the factors.
TEST(LocalFit, FindsTheErrorOfANarrowKernel) {
  const Expression distance = Expression::variable(0) - Expression::variable(1);
  const Formula kernel(1 / applied(Operation::sqrt, 1 + distance * distance));
  const std::vector<Span> spans(2, Span{-12, 12});
  constexpr double accuracy = 3e-10;
  const LocalFit fit = fit_locally(kernel, spans, FitNorm::largest, accuracy, "--test");
  ASSERT_GT(fit.factors[0][0].function->grid.cells(), 170);
  std::mt19937 random(1);
  std::uniform_real_distribution uniform(-12.0, 12.0);
  double largest = 0;
  for (int k = 0; k < 2000; ++k) {
    Vector point{uniform(random), uniform(random)};
    if (k % 2 == 0) point[1] = std::clamp(point[0] + point[1] / 20, -12.0, 12.0);
    largest = std::max(largest, std::abs(value_of_fit(fit, point) - kernel(point)));
  }
  EXPECT_LE(largest, fit.error);
  EXPECT_LT(fit.error, 10 * accuracy);
}

TEST(Encloser, BoundsTheRoundingOfDoublesOnABox) {
  const Expression x = Expression::variable(0);
  const Expression y = Expression::variable(1);
  const Box box{Range(0.5, 0.6), Range(1.0, 1.5)};
  constexpr double offset = 1e-13;
  const auto rounding = [&](const Expression& e) { return Encloser(e).rounding(box, {offset, 0, 0}); };
  const Expression cancelling = applied(Operation::sqrt, x * x + 1e8 * y) - 1e4 * applied(Operation::sqrt, y);
  for (const Expression& expression :
       {cancelling, applied(Operation::exp, 30 * x) / y, applied(Operation::abs, x * y - 0.7),
        Expression::of(Operation::less, {x, y}) * applied(Operation::sin, 100 * x)}) {
    std::mt19937 random(2);
    std::uniform_real_distribution uniform(0.0, 1.0);
    const Formula formula(expression);
    Encloser encloser(expression);
    double largest = 0;
    for (int k = 0; k < 200; ++k) {
      const std::array point{0.5 + 0.099 * uniform(random), 1 + 0.5 * uniform(random)};
      const Range exact = encloser.values({point[0], point[1]}).range;
      largest = std::max(largest, distance_bound(exact, formula(point[0] + 0.99 * offset, point[1])));
    }
    EXPECT_LE(largest, rounding(expression));
    EXPECT_LT(rounding(expression), 40 * largest);
  }
  EXPECT_EQ(rounding(Expression::of(Operation::less, {x * y, 0.7})), infinity);
  EXPECT_EQ(rounding(applied(Operation::sqrt, x - 0.55)), infinity);
}

TEST(SumRange, HoldsAllValuesAndSeesWhichFactorsExcludeEachOther) {
  const std::vector<Span> spans(3, Span{-1, 1});
  const Expression x = Expression::variable(0);
  const Expression left = Expression::of(Operation::less, {x, 0.3});
  const Expression right = Expression::of(Operation::less_equal, {0.3, x});
  const std::vector<Expression> functions{
      x, x * x, left, right, applied(Operation::sin, 5 * x), applied(Operation::abs, x)};
  for (unsigned seed = 0; seed < 60; ++seed) {
    std::mt19937 random(seed);
    FunctionTable table;
    SparseSum sum;
    for (unsigned term = 0; term < 2 + seed % 3; ++term) {
      SparseSum::Product& product =
          sum.products.emplace_back(SparseSum::Product{static_cast<double>(random() % 5) - 2.5, {}});
      for (int i = 0; i < 3; ++i) {
        if (random() % 3 != 0) product.factors.push_back({i, table.number(functions[random() % functions.size()])});
      }
    }
    const Range range = range_of_sum(sum, table, spans);
    for (int k = 0; k < 300; ++k) {
      Vector point(3);
      for (double& place : point) place = std::clamp(std::uniform_real_distribution(-1.3, 1.3)(random), -1.0, 1.0);
      double value = 0;
      for (const auto& [coefficient, factors] : sum.products) {
        double product = coefficient.value();
        for (const auto& [i, function] : factors) product *= table[function].callable()(point[i]);
        value += product;
      }
      ASSERT_TRUE(in(value, widen(range, 1e-14))) << "seed " << seed;
    }
  }
  FunctionTable table;
  const int parameter = table.number(x);
  const SparseSum halves{
      {{1, {}}, {0.9, {{0, table.number(left)}, {1, parameter}}}, {0.9, {{0, table.number(right)}, {2, parameter}}}}};
  EXPECT_NEAR(range_of_sum(halves, table, spans).lower(), 0.1, 1e-12);
}

}  // namespace
}  // namespace htwave
