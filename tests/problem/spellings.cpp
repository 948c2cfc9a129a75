// Formulas as people write them.
#include <numbers>

#include "algebra/formula.hpp"
#include "refusal.hpp"
#include "source_value.hpp"

namespace htwave {
namespace {

using std::numbers::pi;

std::vector<std::string> warnings_of(std::string_view text) {
  Definitions definitions;
  (void)parse_source(text, {.dim = 2, .option = "--rhs", .definitions = &definitions}, std::vector<Side>(2));
  return definitions.warnings;
}

TEST(Spelling, ReadsOtherLanguagesAndPrint) {
  constexpr double x = 0.25;
  constexpr double y = 0.75;
  constexpr double z = 2;
  const std::vector<std::pair<const char*, double>> cases{{"x*y", x * y},
                                                          {"Z/y+sum(x)", z / y + 3},
                                                          {"x_1-x_3", x - z},
                                                          {"x₁·x₂", x * y},
                                                          {"np.sin(np.pi*x1)", std::sin(pi * x)},
                                                          {"Math.exp(x)+numpy.e", std::exp(x) + std::numbers::e},
                                                          {"std::cos(M_PI*y)", std::cos(pi * y)},
                                                          {"π×x1÷2", pi * x / 2},
                                                          {"x1²+x2⁻¹", x * x + 1 / y},
                                                          {"-x1²*10⁻²", -x * x / 100},
                                                          {"√(z)", std::sqrt(z)},
                                                          {"x1.^2.*x2./x3", x * x * y / z},
                                                          {"0.5.*x+2.**z", x / 2 + 4},
                                                          {"if(x<y,3,4)+np.where(x>y,10,20)", 23},
                                                          {"x<0.5 and y<0.5", 0},
                                                          {"x<0.5 OR y<0.5", 1},
                                                          {"(x<0.5) & (y>0.5) | (z<0)", 1},
                                                          {"not x>0.5 and !(y≤0.5) && z~=1", 1},
                                                          {"fabs(x-1)", 0.75},
                                                          {"arctan(y)+arcsin(x)", std::atan(y) + std::asin(x)},
                                                          {"heaviside(x-0.1)+2*heaviside(y-1)", 1},
                                                          {"heaviside(z-2)+np.heaviside(z-2,4)", 4.5},
                                                          {"max(x,z,y)+min(z,y,1,x)", z + x}};
  for (const auto& [text, value] : cases)
    EXPECT_NEAR(value_of(text, {x, y, z}), value, 1e-15 * std::abs(value)) << text;
}

TEST(Spelling, SaysWhatToWriteInstead) {
  const std::vector<std::pair<const char*, const char*>> cases{{"x[0]", "write x1 if you count from 0"},
                                                               {"x[i]", "x inside sum() and prod()"},
                                                               {"2x1", "write '2*x1'"},
                                                               {"2π", "write '2*pi'"},
                                                               {"x1 x2", "write 'x1*x2'"},
                                                               {"pi(1-x1)", "write pi*(...)"},
                                                               {"Sin[Pi x1]", "as in sin(pi*x1)"},
                                                               {"sin x1", "sin needs parentheses"},
                                                               {"x1%2", "write mod(a, b)"},
                                                               {"np.sum(x**2, axis=-1)", "take no axis"},
                                                               {"y", "the names here are x1 to x4"},
                                                               {"1+ααααααααα", "'αααααα'"}};
  for (const auto& entry : cases) EXPECT_TRUE(refuses([&] { parse(entry.first); }, entry.second));
}

TEST(Spelling, ALikelySlipKeepsItsMeaningAndGetsAWarning) {
  const std::vector<std::pair<const char*, double>> slips{
      {"2d+1", 20}, {"2d-1 + 2d-1", 0.4}, {"sum(x**2,-1)", -5}, {"np.sum(x,0)", 0}, {"sum(x.^2,2)", 10}};
  for (const auto& [text, value] : slips) {
    EXPECT_EQ(value_of(text, {1, 2}), value) << text;
    EXPECT_EQ(warnings_of(text).size(), 1U) << text;
  }
  for (const char* text : {"2*d+1", "2e+1", "1d-3", "2.5d-3", "5D-2", "sum(x,1)", "sum(x,1-x)", "sum(-1)"}) {
    EXPECT_TRUE(warnings_of(text).empty()) << text;
  }
}

}  // namespace
}  // namespace htwave
