#include <gtest/gtest.h>

#include <numbers>

#include "algebra/formula.hpp"
#include "function/dyadic_cells.hpp"
#include "function/function_tensor.hpp"
#include "function/resolve_coefficient.hpp"
#include "htwave/core/error.hpp"
#include "space/projection.hpp"

namespace htwave {
namespace {

constexpr double pi = std::numbers::pi;

Univariate formula(std::string_view text) { return parse_formula(text, {.option = "--rhs", .x = true}).expression(); }

Coefficient load_fit(const Univariate& f, const Span& span = {}) {
  return resolve_coefficient(f, span, {.accuracy = 1e-10, .in_l1 = true});
}

double l1_error(const Coefficient& f) { return integrals(Cellwise::steps(f.grid(), f.errors))(0, 0); }

void expect_integral(const Coefficient& f, double exact, double accuracy) {
  EXPECT_LT(l1_error(f), accuracy * exact);
  EXPECT_NEAR(integrals(f.fit)(0, 0), exact, l1_error(f) + 1e-13 * exact);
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
    const Coefficient resolved = load_fit(Univariate(f));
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
    const Coefficient resolved = load_fit(formula(text));
    expect_integral(resolved, integral, 1e-3);
    EXPECT_EQ(resolved.rigour, Rigour::enclosed);
  }
}

TEST(Resolve, CountsALayerThatCellsCannotResolve) {
  const Coefficient resolved = load_fit(formula("1+1e16*(abs(x-0.37)<1e-16)"));
  EXPECT_NEAR(integrals(resolved.fit)(0, 0), 3, l1_error(resolved));
}

TEST(Resolve, CallsAPoleAnEstimate) {
  const Coefficient resolved = load_fit(formula("abs(x-0.3)^-0.25"));
  expect_integral(resolved, (std::pow(0.3, 0.75) + std::pow(0.7, 0.75)) / 0.75, 1e-6);
  EXPECT_EQ(resolved.rigour, Rigour::singular);
}

TEST(Resolve, EnclosesTheRange) {
  const Coefficient resolved = load_fit(formula("2+sin(9*x)-0.9*exp(-((x-0.5236)/1e-9)^2)"));
  EXPECT_LE(resolved.minimum(), 1.1 + std::sin(9 * 0.5236));
  EXPECT_GT(resolved.minimum(), 0.099);
  EXPECT_GE(resolved.maximum(), 3);
}

TEST(Resolve, LeavesNoErrorAtAJumpOnADouble) {
  const Coefficient resolved = load_fit(formula("x<0.3 ? 5 : 1"));
  EXPECT_EQ(l1_error(resolved), 0);
  EXPECT_EQ(features_of(resolved.grid(), resolved.jumps()), std::vector<Position>{0.3});
}

TEST(DyadicCells, StateWhatTheyLose) {
  const Span span{-0.1, pi};
  for (const char* text : {"x<0.3 ? 5 : sin(9*x)", "abs(x-1)", "sqrt(x+0.1)"}) {
    const Cellwise f = load_fit(formula(text), span).fit;
    for (const double accuracy : {1e-3, 1e-7}) {
      const DyadicFit copy = on_dyadic_cells(f, Matrix::scalar(2), accuracy, ErrorNorm::l1);
      const Cellwise back = on_grid(copy.function, span);
      const Grid both = with_breaks(f.grid, back.grid.breaks);
      Cellwise lost = projected(f, both, order);
      add(-1, projected(back, both, order).coefficients, lost.coefficients.view());
      EXPECT_NEAR(2 * std::sqrt(squared_norm(lost.coefficients)), copy.l2_error, 1e-13) << text;
      EXPECT_LT(copy.l1_error, 30 * accuracy) << text;
      const DyadicFit again = on_dyadic_cells(back, Matrix::scalar(1), 0, ErrorNorm::l2);
      EXPECT_LT(again.l2_error, 1e-13) << text;
      EXPECT_LE(again.function.mesh.size(), copy.function.mesh.size()) << text;
    }
  }
}

TEST(Resolve, KeepsAPolynomialOnOneCellAndRefusesNan) {
  for (const bool enclosed : {false, true}) {
    const auto given = [&](const char* text) {
      const Univariate f = formula(text);
      return enclosed ? f : Univariate([inner = f.callable()](double x) { return inner(x); });
    };
    EXPECT_EQ(load_fit(given("x^6-x"), {-2, 5}).grid().cells(), 1);
    EXPECT_THROW((void)load_fit(given("sqrt(x)"), {-1e-3, 1}), Error);
  }
}

}  // namespace
}  // namespace htwave
