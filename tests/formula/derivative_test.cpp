#include "formula/derivative.hpp"

#include <gtest/gtest.h>

#include "algebra/formula.hpp"
#include "formula/encloser.hpp"

namespace htwave {
namespace {

Expression formula_in_x(const std::string& text) { return parse_formula(text, {.x = true, .i = true}).expression(); }

// Taylor arithmetic encloses the slope at a point by its own recurrences.
TEST(Derivative, AgreesWithTaylorArithmetic) {
  std::vector<std::string> texts{"-x^3+0.1*(3*x)", "x*sin(x)/(1+x^2)", "x^x",         "3^x",          "x^0.1",
                                 "(x-2)^-3",       "acosh(1+x)",       "atan2(x,2)",  "atan2(-1,x)",  "abs(x-0.5)",
                                 "min(x,1-x^2)",   "max(x^2,0.3-x)",   "i<2 ? x : 1", "exp(x)/x^2*5", "1-x"};
  for (const char* name : {"sqrt", "cbrt", "exp",  "log",  "log2", "log10", "sin",   "cos", "tan",  "asin",
                           "acos", "atan", "sinh", "cosh", "tanh", "asinh", "atanh", "erf", "erfc", "erfinv"})
    texts.push_back(std::string(name) + "(x^2+0.1)");
  for (const std::string& text : texts) {
    const Expression f = formula_in_x(text);
    for (const double x : {0.2, 0.7}) {
      const Taylor series = Encloser(f).taylor({x}, 0, 1.0, 2);
      const Range slope = Encloser(derivative(f).value()).values({x}).range;
      const Range relative = Encloser(logarithmic_derivative(f).value()).values({x}).range;
      EXPECT_TRUE(overlap(slope, series[1])) << text;
      EXPECT_TRUE(overlap(relative * series[0], series[1])) << text;
      EXPECT_LE(width(slope) + width(series[1]), 1e-13 * norm(slope)) << text;
      EXPECT_LE(width(relative), 1e-13 * norm(relative)) << text;
    }
  }
}

TEST(Derivative, KnowsWhatMayJump) {
  for (const char* text : {"x<0.5 ? 1 : x", "exp(floor(x))", "sign(x)", "atan2(x,-1)"}) {
    EXPECT_FALSE(derivative(formula_in_x(text))) << text;
    EXPECT_FALSE(logarithmic_derivative(formula_in_x(text))) << text;
  }
  for (const char* text : {"atan(1/(x-0.3))", "abs(x)/x", "sqrt(abs(x))", "x<0 ? 1 : 2"})
    EXPECT_FALSE(has_bounded_slope(formula_in_x(text), -1, 1)) << text;
  for (const char* text : {"abs(x^2-0.5)", "1/(x^2-x+0.3)"}) EXPECT_TRUE(has_bounded_slope(formula_in_x(text), -1, 1));
}

TEST(Derivative, OfTheLogarithmOfAGaussianIsLinear) {
  for (const char* text : {"exp(0.8*x^2)", "3*sqrt(exp(x^2/7))/exp((x-0.1)^2)^2", "2^(x^2)"})
    EXPECT_EQ(Encloser(logarithmic_derivative(formula_in_x(text)).value()).taylor({Range(-9, 9)}, 0, 1.0).nonzero, 2);
}

}  // namespace
}  // namespace htwave
