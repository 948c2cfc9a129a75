// Formulas that jump across planes become few products, with the range that they have between the jumps.
#include <fmt/format.h>
#include <gtest/gtest.h>

#include <random>

#include "algebra/addends.hpp"
#include "algebra/separation.hpp"
#include "algebra/syntax_range.hpp"
#include "source_value.hpp"

namespace htwave {
namespace {

struct Jumping {
  std::string text;
  std::size_t terms = 0;  // with the constant one
  double least = 0;
  double most = 0;
  int dim = 2;
  int parameters = 0;
};

/// The value of a node, straight from its syntax.
double written_value(const Syntax& node, const Scope& scope, const Point& x) {
  if (node.value) return node.value->value();
  if (node.kind == Syntax::Kind::coordinate) return x[node.coordinate];
  std::vector<Expression> operands;
  for (const Syntax& operand : node.operands) operands.emplace_back(written_value(operand, scope, x));
  return combined(node, operands).value();
}

double separated_value(const Polynomial& sum, const Point& x) {
  double total = 0;
  for (const auto& [pieces, coefficient] : sum) {
    double product = coefficient.value().value();
    for (const auto& [i, factor] : named_factors(pieces, "")) product *= Formula(factor)(x[i]);
    total += product;
  }
  return total;
}

void expect_separated(const Jumping& k, const std::string& meaning) {
  SCOPED_TRACE(k.text);
  const Scope scope{
      .dim = k.dim, .whole_point = true, .parameters = k.parameters, .is_load = false, .is_coefficient = true};
  const std::vector<Side> sides = with_parameters(std::vector<Side>(k.dim), k.parameters);
  const Syntax root = parse_syntax(k.text, scope);
  const Polynomial sum = separate(root, scope, sides);
  EXPECT_EQ(sum.size(), k.terms);
  EXPECT_EQ(summands_of(root, scope, sides).size(), 1U);
  const Range range = SyntaxRanges(scope, sides).of(root);
  EXPECT_NEAR(range.lower(), k.least, 1e-12 * std::abs(k.least));
  EXPECT_NEAR(range.upper(), k.most, 1e-12 * std::abs(k.most));
  std::mt19937 random(1);  // NOLINT(cert-msc51-cpp): the test must repeat
  const Syntax meant = parse_syntax(meaning, scope);
  for (int draw = 0; draw < 200; ++draw) {
    Point x;
    for (const Side& side : sides) x.push_back(std::uniform_real_distribution(side.lower, side.upper)(random));
    EXPECT_NEAR(separated_value(sum, x), written_value(meant, scope, x), 1e-15 * (std::abs(k.least) + k.most));
  }
}

void expect_separated(const Jumping& k) { expect_separated(k, k.text); }

TEST(Jumps, ABlockIsOneProductInEverySpelling) {
  for (const char* block : {"x>0.2 && x<0.5 && y>0.3 && y<0.8", "!(x<=0.2 || 0.5<=x || y<0.3 || y>0.8)",
                            "max(abs(x-.5),abs(y-.5))<0.2", "0.6<=min(x,y)", "(x<0.3)*(y<0.5)", "(x<0.3)+(y<0.5)==2",
                            "floor(3*x)*floor(2*y)==2", "ceil(3*x)+rint(y)>3", "heaviside(x-0.1)*heaviside(0.9-y)"}) {
    for (const char* form : {"({}) ? 1e3 : 1", "10^(3*({}))", "1/(1-0.5*({}))*(1+499*({0}))", "max(1,1e3*({}))"}) {
      std::string text = form;
      for (const char* slot : {"{}", "{0}"}) {
        if (const std::size_t place = text.find(slot); place != std::string::npos)
          text.replace(place, std::string_view(slot).size(), block);
      }
      expect_separated({text, 2, 1, 1e3});
    }
    expect_separated({fmt::format("if({}, 1e-6, 1)", block), 2, 1e-6, 1});
  }
}

TEST(Jumps, ACheckerboardNeedsOneConditionInEachCoordinate) {
  for (const char* text : {"(x<.5)==(y<.5) ? 3 : 1", "mod(floor(8*x)+floor(8*y),2) ? 3 : 1",
                           "2+(-1)^(floor(3*x)+floor(3*y))", "sin(4*pi*x)*sin(4*pi*y)>0 ? 3 : 1"})
    expect_separated({text, 4, 1, 3});
  expect_separated({"2+sign((x-.5)*(y-.3))", 4, 1, 3}, "(x>.5)==(y>.3) ? 3 : 1");
}

TEST(Jumps, NineRandomSquaresAreNineProducts) {
  std::string sum = "0";
  std::string exponent = "0";
  std::string floors = "0";
  std::string chain;
  for (int n = 0; n < 9; ++n) {
    const std::string square =
        fmt::format("(x>={}/3 && x<{}/3 && y>={}/3 && y<{}/3)", n / 3, n / 3 + 1, n % 3, n % 3 + 1);
    sum += fmt::format("+10^p{}*{}", n + 1, square);
    exponent += fmt::format("+p{}*{}", n + 1, square);
    floors += fmt::format("+10^p{}*(floor(3*x)+3*floor(3*y)=={})", n + 1, n);
    chain += n < 8 ? fmt::format("{} ? 10^p{} : ", square, n + 1) : "10^p9";
  }
  const auto row = [](int n) { return fmt::format("(y<1/3 ? 10^p{} : y<2/3 ? 10^p{} : 10^p{})", n, n + 1, n + 2); };
  const std::string nested = fmt::format("x<1/3 ? {} : x<2/3 ? {} : {}", row(1), row(4), row(7));
  for (const std::string& text : {sum, "10^(" + exponent + ")", floors, chain, nested})
    expect_separated({text, 9, 0.1, 10, 2, 9});
}

TEST(Jumps, ManyCoordinatesNeedNotHaveManyCases) {
  std::string all = "1";
  for (int i = 1; i <= 40; ++i) all += fmt::format("*(x{}<0.98)", i);
  expect_separated({"10^(3*prod(x<0.98))", 2, 1, 1e3, 40}, "1+999*" + all);
}

TEST(Jumps, ALayerBetweenTwoDoublesCountsInTheRange) {
  const Scope scope{.dim = 2, .whole_point = true, .is_load = false, .is_coefficient = true};
  const std::vector<Side> sides(2);
  const Syntax root = parse_syntax("10^(3*(3*x>1 && 3*x-1<1e-17 && y<0.5))", scope);
  EXPECT_GE(SyntaxRanges(scope, sides).of(root).upper(), 1e3);
}

TEST(Jumps, ALoadSeparatesTooButDataOnFacesKeepTheirValues) {
  EXPECT_EQ(parse("exp(x3)*2^((x1<0.5)*(x4<0.5))", 7).terms.size(), 2U);
  EXPECT_EQ(value_of("2^((x1<0.5)*(x4<0.5))", {0.25, 0, 0, 0.25, 0}), 2);
  const Scope scope{.dim = 2, .whole_point = true, .is_load = false};
  const Polynomial data = separate(parse_syntax("2^((x==1)*(y<2))", scope), scope, std::vector<Side>(2));
  EXPECT_EQ(magnitude_at(data, std::array{1.0, 0.5}), 2);
}

}  // namespace
}  // namespace htwave
