// Logic on conditions in single coordinates separates exactly, in any dimension.
#include <fmt/format.h>
#include <gtest/gtest.h>

#include <algorithm>
#include <random>

#include "source_value.hpp"

namespace htwave {
namespace {

bool is_separated(std::string_view text, int dim) {
  return std::ranges::none_of(parse(text, dim).terms, [](const Term& term) { return static_cast<bool>(term.general); });
}

/// Writes random logic, and computes its value at a point alongside.
class RandomLogic {
 public:
  struct Sample {
    std::string text;
    double value = 0;
  };

  RandomLogic(unsigned seed, int dim) : random_(seed), x_(dim) {
    for (double& x : x_) x = 0.05 + below(10) / 10.0;
  }

  [[nodiscard]] const Point& point() const { return x_; }

  Sample condition(int depth) {
    if (depth == 0) {
      const int k = below(static_cast<int>(x_.size()));
      const double threshold = (1 + below(99)) / 100.0 + 0.001;
      const bool less = below(2) == 0;
      return {fmt::format("x{}{}{}", k + 1, less ? '<' : '>', threshold), (x_[k] < threshold) == less ? 1.0 : 0.0};
    }
    const auto [a, u] = condition(depth - 1);
    const auto [b, v] = condition(below(depth));
    const auto [c, w] = condition(0);
    const std::vector<Sample> choices{{fmt::format("({})&&({})", a, b), u * v},
                                      {fmt::format("({})||({})", a, b), std::max(u, v)},
                                      {fmt::format("!({})", a), 1 - u},
                                      {fmt::format("({})*({})", a, b), u * v},
                                      {fmt::format("({})?({}):{}", a, b, c), u != 0 ? v : w}};
    return choices[below(static_cast<int>(choices.size()))];
  }

 private:
  int below(int count) { return static_cast<int>(random_() % count); }

  std::mt19937 random_;
  Point x_;
};

TEST(Conditions, RandomLogicSeparatesAndKeepsItsValue) {
  for (unsigned seed = 0; seed < 1000; ++seed) {
    const int dim = std::array{2, 3, 4, 7, 50}[seed % 5];
    RandomLogic logic(seed, dim);
    const auto [condition, holds] = logic.condition(static_cast<int>(1 + seed % 3));
    const std::string text = fmt::format("({}) ? x1*x2 : 3", condition);
    const Point& x = logic.point();
    EXPECT_TRUE(is_separated(text, dim)) << text;
    EXPECT_EQ(value_of(condition, x), holds) << condition;
    EXPECT_EQ(value_of(text, x), holds != 0 ? x[0] * x[1] : 3) << text;
  }
}

TEST(Conditions, LongChainsHaveFewTerms) {
  constexpr int dim = 1000;
  std::string all = "x1<0.5";
  std::string any = "x1>0.5";
  for (int i = 2; i <= dim; ++i) {
    all += fmt::format("&&x{}<0.5", i);
    any += fmt::format("||x{}>0.5", i);
  }
  EXPECT_EQ(parse(all, dim).terms.size(), 1U);
  EXPECT_EQ(parse(any, dim).terms.size(), 2U);
  Point x(dim, 0.25);
  for (const double outside : {0, 1}) {
    x[700] += outside / 2;
    EXPECT_EQ(value_of(all, x), 1 - outside);
    EXPECT_EQ(value_of(any, x), outside);
    EXPECT_EQ(value_of("prod(x<0.5) ? 2 : 5", x), 2 + 3 * outside);
  }
}

TEST(Conditions, AThinRegionSeparatesToo) {
  for (const char* text : {"x1<1e-9 && x2<1e-9", "2*(1-(x1<0.999)*(x2<0.999))", "!prod(x<0.999)"}) {
    EXPECT_TRUE(is_separated(text, 2)) << text;
  }
}

TEST(Conditions, ABranchNeedNotBeDefinedWhereItIsNotTaken) {
  const char* text = "x1>0.5 && x4>0.5 ? sqrt(x1-0.5)*log(x4-0.5) : 7";
  EXPECT_EQ(value_of(text, {0.25, 0, 0, 0.25}), 7);
  EXPECT_DOUBLE_EQ(value_of(text, {0.75, 0, 0, 0.75}), 0.5 * std::log(0.25));
}

}  // namespace
}  // namespace htwave
