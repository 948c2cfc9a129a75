#include "function/resolve.hpp"

#include <gtest/gtest.h>

#include <numbers>

#include "algebra/formula.hpp"
#include "htwave/core/error.hpp"

namespace htwave {
namespace {

constexpr double pi = std::numbers::pi;

Univariate formula(std::string_view text) { return parse_formula(text, {.option = "--rhs", .x = true}).expression(); }

void expect_integral(const Resolved& resolved, double integral, double accuracy) {
  const double exact = std::ldexp(integral, -resolved.exponent);
  EXPECT_LT(resolved.l1_error, accuracy * exact);
  EXPECT_NEAR(integrals(resolved.function)[0], exact, resolved.l1_error + 1e-13 * exact);
}

TEST(Resolve, SamplesFindJumpsPeaksOscillationAndRoots) {
  const std::vector<std::pair<std::function<double(double)>, double>> cases{
      {[](double x) { return x < 1 / pi ? 1e-200 : 0; }, 1e-200 / pi},
      {[](double x) { return x < 0.5 + 1e-7 ? 1 : 0; }, 0.5 + 1e-7},
      {[](double x) { return std::exp(-square((x - 0.7123) / 1e-5)); }, 1e-5 * std::sqrt(pi)},
      {[](double x) { return square(std::sin(256 * pi * x)); }, 0.5},
      {[](double x) { return std::pow(std::abs(x - 0.3), -0.25); },
       (std::pow(0.3, 0.75) + std::pow(0.7, 0.75)) / 0.75}};
  for (const auto& [f, integral] : cases) {
    const Resolved resolved = resolve(Univariate(f), {}, {1e-10});
    expect_integral(resolved, integral, 1e-6);
    EXPECT_EQ(resolved.rigour, Rigour::sampled);
  }
}

TEST(Resolve, EnclosuresFindWhatSamplesMiss) {
  const std::vector<std::pair<const char*, double>> cases{
      {"exp(-((x-0.3)/1e-11)^2)", 1e-11 * std::sqrt(pi)},
      {"1+1e11*(abs(x-0.37)<5e-12)", 2},
      {"1e-9/(1e-18+(x-0.37)^2)", std::atan(0.37e9) + std::atan(0.63e9)},
      {"max(0,1-abs(x-0.7)*1e9)", 1e-9},
      {"x<1e-13", 1e-13},
      {"1/cosh((x-0.61)*1e8)^2", 2e-8},
      {"floor(7*x)", 3},
      {"sqrt(x*(1-x))", pi / 8}};
  for (const auto& [text, integral] : cases) {
    SCOPED_TRACE(text);
    const Resolved resolved = resolve(formula(text), {}, {1e-10});
    expect_integral(resolved, integral, 1e-3);
    EXPECT_EQ(resolved.rigour, Rigour::enclosed);
  }
}

TEST(Resolve, CountsALayerThatCellsCannotResolve) {
  const Resolved resolved = resolve(formula("1+1e16*(abs(x-0.37)<1e-16)"), {}, {1e-10});
  EXPECT_NEAR(integrals(resolved.function)[0], std::ldexp(3, -resolved.exponent), resolved.l1_error);
}

TEST(Resolve, CallsAPoleAnEstimate) {
  const Resolved resolved = resolve(formula("abs(x-0.3)^-0.25"), {}, {1e-10});
  expect_integral(resolved, (std::pow(0.3, 0.75) + std::pow(0.7, 0.75)) / 0.75, 1e-6);
  EXPECT_EQ(resolved.rigour, Rigour::singular);
}

TEST(Resolve, EnclosesTheRangeOnRequest) {
  const Resolved resolved = resolve(formula("2+sin(9*x)-0.9*exp(-((x-0.5236)/1e-9)^2)"), {}, {.range_accuracy = 1e-3});
  const double smallest = std::ldexp(resolved.smallest, resolved.exponent);
  EXPECT_LE(smallest, 1.1 + std::sin(9 * 0.5236));
  EXPECT_GT(smallest, 0.099);
  EXPECT_GE(std::ldexp(resolved.largest, resolved.exponent), 3);
}

TEST(Resolve, KeepsAPolynomialOnOneCellAndRefusesNan) {
  for (const bool enclosed : {false, true}) {
    const auto given = [&](const char* text) {
      const Univariate f = formula(text);
      return enclosed ? f : Univariate([inner = f.callable()](double x) { return inner(x); });
    };
    EXPECT_EQ(resolve(given("x^6-x"), {-2, 5}, {}).function.mesh.size(), 1U);
    EXPECT_THROW((void)resolve(given("sqrt(x)"), {-1e-3, 1}, {}), Error);
  }
}

}  // namespace
}  // namespace htwave
