#include <gtest/gtest.h>

#include <random>

#include "formula/encloser.hpp"
#include "formula/extrema.hpp"

namespace htwave {
namespace {

Expression variable_x() { return Expression::variable(0); }

class RandomFormulas {
 public:
  explicit RandomFormulas(unsigned seed) : random_(seed) {}

  double number() { return std::uniform_real_distribution(-3.0, 3.0)(random_); }

  Expression draw(int depth) {
    if (depth == 0) return random_() % 3 == 0 ? Expression(std::round(2 * number()) / 2) : variable_x();
    constexpr auto first = static_cast<unsigned>(Operation::negate);
    const auto operation =
        static_cast<Operation>(first + random_() % (static_cast<unsigned>(Operation::select) + 1 - first));
    const Expression a = draw(depth - 1);
    if (operand_count(operation) == 1) return Expression::of(operation, {a});
    const Expression b = draw(static_cast<int>(random_() % depth));
    return operand_count(operation) == 2 ? Expression::of(operation, {a, b})
                                         : choice(Expression::of(Operation::less, {a, number()}), b, draw(depth - 1));
  }

 private:
  std::mt19937 random_;
};

TEST(Range, RoundsOutwardsAndKeepsExactResults) {
  const Range third = Range(1.0) / 3.0;
  EXPECT_EQ(std::nextafter(third.lower(), 1.0), third.upper());
  EXPECT_LT(third.lower() * 3.0L, 1);
  EXPECT_GT(third.upper() * 3.0L, 1);
  EXPECT_TRUE(singleton(Range(0.5) * 3.0 - 0.25));
  EXPECT_GT((Range(1e-200) * 1e-200).upper(), 0);
  EXPECT_GT((Range(1.0) + 1e-30).upper(), 1);
}

TEST(Encloser, HoldsEveryValueOfRandomFormulas) {
  int compared = 0;
  for (unsigned seed = 0; seed < 20'000; ++seed) {
    RandomFormulas random(seed);
    const Formula formula(random.draw(static_cast<int>(1 + seed % 3)));
    const double lower = seed % 4 == 0 ? std::round(random.number()) : random.number();
    const double width = std::exp(3 * random.number() - 7);
    const Values values = Encloser(formula.expression()).values({Range(lower, lower + width)});
    for (const double share : {0.013, 0.3, 0.5, 0.77, 0.999}) {
      const double value = formula(lower + share * width);
      if (!std::isfinite(value) || (values.may_be_undefined && !is_bounded(values.range))) continue;
      ++compared;
      EXPECT_TRUE(values.range.lower() <= value && value <= values.range.upper()) << "seed " << seed;
    }
  }
  EXPECT_GT(compared, 50'000);
}

TEST(Encloser, HoldsWholePowersOfAnySize) {
  for (int exponent = -70; exponent <= 70; ++exponent) {
    for (const Range& side : {Range(-1.5, -0.5), Range(0.5, 1.5), Range(-1.5, 1.25)}) {
      const Range power =
          Encloser(Expression::of(Operation::power, {variable_x(), 1.0 * exponent})).values({side}).range;
      for (const double share : {0.01, 0.3, 0.99})
        EXPECT_TRUE(in(std::pow(std::lerp(side.lower(), side.upper(), share), exponent), power)) << exponent;
    }
  }
}

// A divided difference of order k is a value of the k-th Taylor coefficient.
TEST(Encloser, TaylorCoefficientsHoldTheDividedDifferences) {
  int compared = 0;
  for (unsigned seed = 0; seed < 20'000; ++seed) {
    RandomFormulas random(seed);
    const Formula formula(random.draw(static_cast<int>(1 + seed % 2)));
    const double lower = std::round(64 * random.number()) / 64;
    const double step = std::exp2(std::round(random.number()) - 6);
    const Taylor series = Encloser(formula.expression()).taylor({Range(lower, lower + taylor_terms * step)}, 0, step);
    if (series.may_be_undefined) continue;
    std::vector<double> table(taylor_terms);
    double noise = 0;
    for (int j = 0; j < taylor_terms; ++j) {
      table[j] = formula(lower + (j + 0.5) * step);  // a jump at an end does not count
      noise = std::max(noise, 1e-13 * (1 + std::abs(table[j])));
    }
    for (int k = 1; k < series.valid && std::isfinite(noise); ++k) {
      for (int j = 0; j + k < taylor_terms; ++j) table[j] = (table[j + 1] - table[j]) / k;
      if (!is_bounded(series[k])) continue;
      ++compared;
      EXPECT_TRUE(series[k].lower() - noise <= table[0] && table[0] <= series[k].upper() + noise)
          << "seed " << seed << ", order " << k;
    }
  }
  EXPECT_GT(compared, 50'000);
}

// Whole numbers and halves make subexpressions exact at the middles of cells, and put kinks and jumps on their ends.
TEST(Minimum, IsBelowAllValuesOfRandomFormulas) {
  int compared = 0;
  for (unsigned seed = 0; seed < 1500; ++seed) {
    RandomFormulas random(seed);
    const Expression x = variable_x();
    const double place = std::round(random.number());
    const Expression plain = seed % 3 == 0   ? Expression::of(Operation::power, {x * x - 1, 2})
                             : seed % 3 == 1 ? x * x
                                             : Expression::of(seed % 2 == 0 ? Operation::less : Operation::less_equal,
                                                              {seed % 4 < 2 ? x : place, seed % 4 < 2 ? place : x});
    const Formula formula(std::round(random.number()) * plain + random.number() / 10 * x +
                          (seed % 5 < 2 ? 0 : random.draw(static_cast<int>(1 + seed % 2))));
    const double lower = seed % 7 == 0 ? place : -4;
    const double bound = minimum_of(formula.expression(), lower, 4, 1e-2).bound;
    for (int k = 0; k < 200 && std::isfinite(bound); ++k) {
      const double value = formula(std::lerp(lower, 4, (k + 0.37) / 200));
      compared += std::isfinite(value) ? 1 : 0;
      ASSERT_FALSE(value < bound - 1e-12 * (1 + std::abs(bound))) << "seed " << seed;
    }
  }
  EXPECT_GT(compared, 200'000);
}

TEST(Minimum, KeepsTheSlopeOfATermThatIsExactAtTheMiddle) {
  const Expression x = variable_x();
  const Minimum minimum = minimum_of(Expression::of(Operation::power, {x * x - 1, 2}) + 0.3 * x, -2, 2, 1e-9);
  EXPECT_LE(minimum.bound, -0.30542848);
  EXPECT_GT(minimum.bound, -0.30542849);
  EXPECT_TRUE(in(-0.1, Encloser(x * x - 0.1 * x).taylor({0.0}, 0, 1.0)[1]));
}

TEST(Minimum, TakesTheLimitAtAJumpRatherThanTheValue) {
  const Expression x = variable_x();
  const Minimum minimum = minimum_of(x + Expression::of(Operation::less_equal, {x, 0.5}), 0, 1, 1e-9);
  EXPECT_LE(minimum.bound, 0.5);
  EXPECT_GT(minimum.bound, 0.4999);
}

TEST(Minimum, FindsADipOfAnyWidth) {
  for (const double width : {1e-2, 1e-7, 1e-13}) {
    const Expression distance = (variable_x() - 0.37) / width;
    const Minimum minimum = minimum_of(2 - Expression::of(Operation::exp, {-(distance * distance)}), 0, 1, 1e-3);
    EXPECT_LE(minimum.bound, 1);
    EXPECT_GT(minimum.bound, 0.99);
    EXPECT_NEAR(minimum.place, 0.37, width);
  }
}

}  // namespace
}  // namespace htwave
