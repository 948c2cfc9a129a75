#include <fmt/format.h>

#include <cmath>
#include <numbers>
#include <random>

#include "algebra/formula.hpp"
#include "problem/validation.hpp"
#include "refusal.hpp"
#include "source_value.hpp"
#include "specification/specification.hpp"

namespace htwave {
namespace {

using std::numbers::pi;

double decimal_exponent(Scaled value) {
  return std::log10(std::abs(value.mantissa())) + static_cast<double>(value.exponent()) * std::log10(2.0);
}

TEST(Formula, FollowsTheUsualPrecedence) {
  const std::vector<std::pair<const char*, double>> cases{{"-x^2", -4},         {"x^3^x", 512},
                                                          {"x**-1", 0.5},       {"8/x/x", 2},
                                                          {"1-x-x", -3},        {"--x", 2},
                                                          {"3*-x", -6},         {"+x", 2},
                                                          {"x^-x^2", 0.0625},   {"pow(-x,3)", -8},
                                                          {"1+x<4", 1},         {"x>1&&x<2", 0},
                                                          {"x<1||x==2", 1},     {"x<1?5:x<3?6:7", 6},
                                                          {"0.5&&x", 1},        {"X*PI", 2 * pi},
                                                          {"_pi", pi},          {"1.5D1*x", 30},
                                                          {".5e+1-5.", 0},      {"i*d+side", 16},
                                                          {"log(e^x)", 2},      {"min(x,1)+max(x,3)", 4},
                                                          {"mod(-x,3)", 1},     {"\u2212x", -2},
                                                          {"d>5?1/(d-5):x", 2}, {"(-2)^x", 4},
                                                          {"x-(-3)", 5},        {"1e-400*1e400*1", 1}};
  const Scope scope{.dim = 5, .option = "--weight", .x = true, .i = true, .side = true};
  for (const auto& [text, value] : cases) EXPECT_DOUBLE_EQ(parse_formula(text, scope)(2, 3, 1), value) << text;
}

TEST(Formula, KeepsTheSignNextToARoot) {
  const Field field = parse_field("(x-0.1)/3*1e20", {.dim = 1, .option = "--potential"}, 0);
  EXPECT_EQ(field(0.1, 0), 0);
  EXPECT_GT(field(std::nextafter(0.1, 1.0), 0), 0);
}

TEST(Formula, IsUniformUnlessItMentionsTheIndex) {
  EXPECT_TRUE(parse_field("sin(pi*x)+d", {.dim = 3, .option = "--weight"}, 1).uniform());
  const Field each = parse_field("i*x", {.dim = 3, .option = "--weight"}, 1);
  EXPECT_FALSE(each.uniform());
  EXPECT_EQ(each(0.5, 2), 1.5);
  EXPECT_FALSE(parse_field(" 1.0 ", {.dim = 3, .option = "--weight"}, 1));
  EXPECT_TRUE(parse("prod(sin(pi*x))").terms.at(0).product.uniform());
}

TEST(Source, HasTheValueOfItsText) {
  const Point x{0.3, 0.7, 0.2, 0.9};
  const double sum = 2.1;
  const double product = 0.3 * 0.7 * 0.2 * 0.9;
  const std::vector<std::pair<const char*, double>> cases{
      {"2.5", 2.5},
      {"-2*sin(pi*x3)*(x1<0.5)+1e-1*x4", -2 * std::sin(pi * 0.2) + 0.09},
      {"prod(exp(x))", std::exp(sum)},
      {"sum(i*x)", 0.3 + 1.4 + 0.6 + 3.6},
      {"sum(2*x, x)", 8 * product},
      {"x1/x2/prod(x)*x1", 0.09 / 0.7 / product},
      {"(1+sum(x))^-1.5", std::pow(1 + sum, -1.5)},
      {"3*x2/(2+sum(x))", 2.1 / (2 + sum)},
      {"1/(x1*(1+2*sum(x))^2)", 1 / (0.3 * 5.2 * 5.2)},
      {"1/sqrt(1+sum(x))/(1+sum(x))", std::pow(1 + sum, -1.5)},
      {"1/(9-x1-2*x4+sum(x))", 1 / (6.9 + sum)},
      {"(x1+x2)*(x3-x4)^2", 0.49},
      {"-(1-sum(x))^3", std::pow(sum - 1, 3)},
      {"exp(1-sum(x)+x2^2)", std::exp(1.49 - sum)},
      {"exp(1000*(x2+x4-1.6))", 1},
      {"sqrt(4*x1*x2)*abs(-x3*x4)", std::sqrt(0.84) * 0.18},
      {"sqrt((x1-1)*(x1-2)*x2)", std::sqrt(0.7 * 1.7 * 0.7)},
      {"sin(x2*x4)", std::sin(0.63)},
      {"chain(xi*xj)", 0.21 + 0.14 + 0.18},
      {"(d>3)*x1", 0.3}};
  for (const auto& [text, value] : cases) EXPECT_NEAR(value_of(text, x), value, 1e-12 * std::abs(value)) << text;
  EXPECT_DOUBLE_EQ(value_of("x^2+x1", {0.5}), 0.75);
}

TEST(Source, KeepsTheRankLow) {
  for (const char* text : {"sum(x^2)", "(1+x1+x1^2)*(x2-1)", "x1*x2+2*x2*x1", "(1+sum(x))^-2", "exp(-sum(x^2))"}) {
    EXPECT_EQ(parse(text, 100).terms.size(), 1U) << text;
  }
  EXPECT_EQ(parse("x1*sin(x1)/cos(x1)").terms.at(0).factors.size(), 1U);
}

TEST(Source, HasNoTermsIfTheyCancel) {
  for (const char* text : {"0", "0*x1", "prod(x)-prod(x)", "x1*x2-x2*x1", "0.1*x1+0.2*x1-0.3*x1", "0.1+0.2-0.3"}) {
    EXPECT_TRUE(parse(text).terms.empty()) << text;
  }
}

TEST(Source, KeepsConstantsBeyondADouble) {
  const std::vector<std::pair<const char*, double>> cases{{"1e-400", -400},
                                                          {"1e200*x1*1e200", 400},
                                                          {"10^d*prod(x)", 500},
                                                          {"x1/1e300/1e300", -600},
                                                          {"exp(1000)", 1000 / std::log(10)},
                                                          {"sqrt(1e-700)*sum(x)", -350},
                                                          {"(1e-200*x1*x2)^2", -400},
                                                          {"(1e-400*x1+1e-400*x1)/2", -400},
                                                          {"1e-320", -320}};
  for (const auto& [text, exponent] : cases) {
    EXPECT_NEAR(decimal_exponent(parse(text, 500).terms.at(0).coefficient), exponent, 1e-12) << text;
  }
  EXPECT_NEAR(decimal_exponent(parse("1e400*sin(x1*x2)", 2).terms.at(0).coefficient), 400, 1e-12);
}

TEST(Source, SamplesOnlyTheTermsThatDoNotSeparate) {
  const char* text = "x1*x2 - 2*sin(x1*x3)*sum(i*x, 1-x)/prod(1+x)";
  const Source source = parse(text, 3);
  ASSERT_EQ(source.terms.size(), 2U);
  EXPECT_NE(static_cast<bool>(source.terms[0].general), static_cast<bool>(source.terms[1].general));
  EXPECT_NEAR(value_of(text, {0.5, 0.5, 0.5}), 0.25 - 2 * std::sin(0.25) * 0.75 / 3.375, 1e-15);
}

TEST(Source, ReadsAProductOfAllCoordinatesInTheLargestDimension) {
  std::string text = "2";
  for (int i = 1; i <= max_dimension; ++i) text += fmt::format("*sin(pi*x{})", i);
  EXPECT_EQ(value_of(text, Point(max_dimension, 0.5)), 2);
}

TEST(Source, RefusesAndSaysWhy) {
  const std::vector<std::pair<std::string, const char*>> cases{
      {" ", "--rhs: an expression is missing"},
      {"1,5", "decimal point"},
      {"x1=2", "expected an operator at character 3"},
      {"2x1", "expected an operator"},
      {"sin(x1", "expected ')' at the end"},
      {"1+", "expected a number"},
      {"1.2.3", "'1.2.3' is not a finite number"},
      {"0<x1<1", "chains comparisons"},
      {"x5", "no coordinate 'x5'"},
      {"x0", "no coordinate 'x0'"},
      {"x", "unknown name 'x'"},
      {"sinn(x1)", "unknown function 'sinn'"},
      {"sin(x1,2)", "takes one argument"},
      {"sum(1,2,3)", "too many arguments"},
      {"prod(sum(x))", "inside prod() or sum()"},
      {"prod(x*x1)", "names a coordinate"},
      {"1+x3*x4*sin(x1*x2)", "'sin(x1*x2)' does not separate"},
      {"sqrt(1+sum(x))", "'sqrt(1+sum(x))' does not separate"},
      {"(1+prod(x))^-1", "'(1+prod(x))^-1' does not separate"},
      {"sum(x)^4", "more than 3 sums"},
      {"1/(1+sum(x))/(2+sum(x))", "different sums"},
      {"x1*(1/0)", "infinite"},
      {"x1/0", "which is zero"},
      {"sqrt(-1)", "NaN"},
      {"1e9999999", "outside the range"},
      {"prod(1e-400*x)", "outside the range of a double"},
      {"(x1+x2+x3+x4)^20", "more than 1000 terms"},
      {"(x1+x2+x3+x4)^1e9", "power above 32"},
      {repeated("(", 100000), "nested more than 64"},
      {repeated("-", 100000), "nested more than 64"},
      {repeated("2^", 100000), "nested more than 64"},
      {repeated("1?1:", 100000), "nested more than 64"},
      {repeated("1+", 250001), "limit of 500000"},
      {fmt::format("sin({}1)", repeated("x1+", 2000)), "limit of 4000"},
      {fmt::format("{}1", repeated("x1*", 100000)), "too long"},
      {fmt::format("{}1", repeated("(x1+x2+x3+x4)^12+", 10000)), "limit of size"}};
  for (const auto& entry : cases) EXPECT_TRUE(refuses([&] { parse(entry.first); }, entry.second));
}

/// Writes random expressions and computes their values alongside.
class RandomExpressions {
 public:
  struct Sample {
    std::string text;
    double value = 0;
  };

  RandomExpressions(unsigned seed, Point x) : random_(seed), x_(std::move(x)) {}

  Sample draw(int depth) {
    if (depth == 0) return leaf();
    const auto [a, u] = draw(depth - 1);
    const auto [b, v] = draw(below(depth));
    const std::vector<Sample> choices{{fmt::format("{} + {}", a, b), u + v},
                                      {fmt::format("{}-({})", a, b), u - v},
                                      {fmt::format("({})*({})", a, b), u * v},
                                      {fmt::format("({}) * -({})", a, b), -u * v},
                                      {fmt::format("({})/(2+({})^2)", a, b), u / (2 + v * v)},
                                      {fmt::format("-({})^2", b), -v * v},
                                      {fmt::format("exp(({})/64)", a), std::exp(u / 64)},
                                      {fmt::format("abs({})", a), std::abs(u)},
                                      {fmt::format("cos({})", b), std::cos(v)}};
    return choices[below(std::ssize(choices))];
  }

 private:
  int below(std::ptrdiff_t count) { return static_cast<int>(random_() % count); }

  Sample leaf() {
    const int dim = static_cast<int>(x_.size());
    const int k = below(dim);
    const auto x = [&](int i) { return x_[i]; };
    const double product = sum_over(dim, x, x) / dim;
    const double weighted = sum_over(
        dim, [&](int i) { return x_[i] / (i + 1); }, [](int) { return 1.0; });
    const std::vector<Sample> choices{{fmt::format("x{}", k + 1), x_[k]},
                                      {fmt::format("sin(pi*x{})", k + 1), std::sin(pi * x_[k])},
                                      {fmt::format("{}.25", k), k + 0.25},
                                      {"prod(x)", product},
                                      {"sum(x/i)", weighted},
                                      {"sum(x/d, x)", product},
                                      {"(1+sum(x/i))^-0.5", 1 / std::sqrt(1 + weighted)}};
    return choices[below(std::ssize(choices))];
  }

  std::mt19937 random_;
  Point x_;
};

TEST(Source, RandomExpressionsKeepTheirValueOrAreRefusedAboveDimensionThree) {
  int separated = 0;
  for (unsigned seed = 0; seed < 3000; ++seed) {
    Point x{0.31, 0.77, 0.52, 0.13, 0.95};
    x.resize(1 + seed % 5);
    const auto [text, value] = RandomExpressions(seed, x).draw(static_cast<int>(1 + seed % 3));
    try {
      EXPECT_NEAR(value_of(text, x), value, 1e-11 * (1 + std::abs(value))) << text;
      separated += x.size() > 3 ? 1 : 0;
    } catch (const Error& error) {
      EXPECT_GT(x.size(), 3U) << text << ": " << error.what();
      EXPECT_TRUE(refuses([&] { throw error; }, "up to 3 coordinates"));
    }
  }
  EXPECT_GT(separated, 500);
}

}  // namespace
}  // namespace htwave
