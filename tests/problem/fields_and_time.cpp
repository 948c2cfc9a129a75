// First-order terms and the time, from their texts to a valid problem. The references are the formulas, written in C++.
#include <cmath>
#include <numbers>

#include "refusal.hpp"
#include "source_value.hpp"

namespace htwave {
namespace {

Problem problem_from(const OptionTexts& texts) {
  const Specification specification = make_specification(texts, {});
  Definitions definitions = make_definitions(specification);
  return validate(make_problem(specification, definitions)).problem;
}

Problem evolution_from(int dim, OptionTexts texts) {
  texts.insert(texts.begin(), {{"dim", std::to_string(dim)}, {"until", "2"}});
  return problem_from(texts);
}

double total_at(const std::vector<Term>& terms, const Point& x, int further = 0) {
  double sum = 0;
  for (const Term& term : terms) sum += evaluate(term, x, further);
  return sum;
}

void expect_field(const VectorField& field, const Point& x, const Point& expected, int further = 0) {
  ASSERT_EQ(field.size(), expected.size());
  for (std::size_t i = 0; i < field.size(); ++i) EXPECT_NEAR(total_at(field[i], x, further), expected[i], 1e-14) << i;
}

VectorField drift_from(int dim, const std::string& text) {
  return problem_from({{"dim", std::to_string(dim)}, {"drift", text}}).drift;
}

testing::AssertionResult refuses_texts(const OptionTexts& texts, std::string_view words) {
  return refuses([&] { problem_from(texts); }, words);
}

TEST(VectorFields, HaveAFormulaForEachComponent) {
  for (const char* text :
       {"2*y*(1-x^2),max(x,0.1)-y", "(2*y*(1-x^2), max(x,0.1)-y)", "[2*x2*(1-x1^2), max(x1,0.1)-x2]"})
    expect_field(drift_from(2, text), {0.5, 0.25}, {0.375, 0.25});
  expect_field(drift_from(2, "(x1)+(1),(x1<0.3 && x2<0.3) ? 5 : 0"), {0.2, 0.25}, {1.2, 5});
  expect_field(drift_from(2, "(x1)+(1)"), {0.2, 0.25}, {1.2, 1.2});
}

TEST(VectorFields, ShareOneFormulaWithTheirOwnCoordinateAndNeighbours) {
  const Point x{0.1, 0.2, 0.7};
  expect_field(drift_from(3, "0.4*x[i-1]-x"), x, {-0.1, -0.16, -0.62});
  expect_field(drift_from(3, "i+x*x[i+2]"), x, {1.07, 2, 3});
  expect_field(drift_from(3, "x[mod(i,d)+1]"), x, {0.2, 0.7, 0.1});
  expect_field(drift_from(3, "i>1 ? 1/(x[i-1]+x) : 0"), x, {0, 1 / 0.3, 1 / 0.9});
  expect_field(drift_from(3, "x*sum(i*x)+i*prod(x)"), x, {0.26 + 0.014, 0.52 + 0.028, 1.82 + 0.042});
  const Point wide(9, 0.5);
  expect_field(drift_from(9, "pairs(x*xi*xj)"), wide, Point(9, 4.5));
}

TEST(VectorFields, StayEmptyIfZeroAndSparseInHighDimension) {
  for (const char* text : {"0", "0,0,0", "x-x", "x[i+3]"}) EXPECT_TRUE(drift_from(3, text).empty()) << text;
  const VectorField field = drift_from(1000, "0.4*x[i-1]-x*(1-sum(x^2))");
  EXPECT_EQ(field[0].size(), 2U);
  EXPECT_EQ(field[999].size(), 3U);
}

TEST(VectorFields, AreRefusedWithTheCause) {
  const auto refused = [](const std::string& text, std::string_view words) {
    return refuses([&] { drift_from(3, text); }, words);
  };
  EXPECT_TRUE(refused("1,2", "--drift: '1,2' has 2 components, but --dim is 3"));
  EXPECT_TRUE(refused("1,,2", "--drift: an expression is missing"));
  EXPECT_TRUE(refused("x[i/2]", "the index of 'x[i/2]' must be a whole number"));
  EXPECT_TRUE(refused("x[x]", "must be a whole number"));
  EXPECT_TRUE(refused("x[0]", "write x1 if you count from 0"));
  EXPECT_TRUE(refused("sum(x[i-1])", "inside prod() or sum()"));
  EXPECT_TRUE(refused("i,1,1", "unknown name 'i'"));
  EXPECT_TRUE(refused("sqrt(x-2)", "--drift: the value is NaN"));
  EXPECT_TRUE(
      refuses([] { (void)validate(Problem{.dim = 3, .convection = {{Term{}}}}); }, "--convection: the field has 1"));
  EXPECT_TRUE(validate(Problem{.dim = 2, .drift = VectorField(2)}).problem.drift.empty());
}

TEST(NormWeight, IsOneProduct) {
  const Point x{0.3, 0.6};
  const std::vector<std::pair<std::string, double>> cases{{"exp(2*x1^2+3*(x2-1)^2)", std::exp(0.66)},
                                                          {"exp(sum(i*x)-x2+1)", std::exp(1.9)},
                                                          {"prod(exp(0.8*x^2))", std::exp(0.36)},
                                                          {"1+x1^2", 1.09},
                                                          {"2*(1+x)/(2-y)", 2.6 / 1.4}};
  Problem problem{.dim = 2};
  for (const auto& [text, value] : cases) {
    set_norm_weight(problem, text);
    ASSERT_EQ(problem.norm_weight.size(), 1U);
    EXPECT_TRUE(is_plain_product(problem.norm_weight[0]));
    EXPECT_NEAR(total_at(problem.norm_weight, x), value, 1e-14) << text;
  }
  set_norm_weight(problem, "1+2");
  EXPECT_EQ(problem.norm_weight[0].coefficient.value(), 3);
  EXPECT_TRUE(problem.norm_weight[0].factors.empty() && !problem.norm_weight[0].product);
}

TEST(NormWeight, IsRefusedWithTheCause) {
  const auto refused = [](const std::string& text, std::string_view words) {
    return refuses_texts(
        {{"dim", "2"}, {"parameters", "1"}, {"boundary", "DD,PP"}, {"drift", "1"}, {"norm-weight", text}}, words);
  };
  for (const char* text : {"1+x1*x2", "exp(x1*x2)", "sum(1+x)"}) EXPECT_TRUE(refused(text, "is not a product"));
  for (const char* text : {"0", "-1", "x1", "exp(-1000*x1)"}) EXPECT_TRUE(refused(text, "must be positive"));
  EXPECT_TRUE(refused("exp(x2)", "x2 is periodic"));
  EXPECT_TRUE(refused("2+p1", "cannot depend on the parameters"));
  EXPECT_TRUE(refuses_texts({{"dim", "2"}, {"norm-weight", "1"}}, "--norm-weight has no effect without"));
  EXPECT_EQ(evolution_from(2, {{"boundary", "PP"}, {"norm-weight", "2+sin(2*pi*x1)"}}).norm_weight.size(), 1U);
}

TEST(TimeInFormulas, IsTheCoordinateAfterTheParameters) {
  const Point at{0.1, 0.2, 0.3, 0.4, -0.5, 0.7};  // four coordinates, p1 and t
  const double t = at.back();
  const auto sum = [&](const std::function<double(double, int)>& f, const std::function<double(double)>& others) {
    return sum_over(
        4, [&](int i) { return f(at[i], i + 1); }, [&](int j) { return others(at[j]); });
  };
  const auto one = [](double) { return 1; };
  const std::vector<std::pair<std::string, double>> cases{
      {"exp(-t+x1)", std::exp(0.1 - t)},
      {"sin(pi*(x1-t))", std::sin(std::numbers::pi * (0.1 - t))},
      {"exp(-(x1-t)^2)+p1*t", std::exp(-0.36) - 0.35},
      {"t<0.5 ? x1 : x2", 0.2},
      {"1/(t>0.5 && x1<0.5 ? 4 : 1)", 0.25},
      {"chain(t*xi*xj)+series(p*t)", t * (0.2 - 0.5)},
      {"prod(2*t*x)", std::pow(2 * t, 4) * 0.0024},
      {"prod(exp(i*x-t))", std::exp(3 - 4 * t)},
      {"prod(1+t*x)", 1.07 * 1.14 * 1.21 * 1.28},
      {"prod(x<0.5 && t>0.5) ? 3 : 1", 3},
      {"sum(t+(x-i*t)^2+p1*x)", sum([&](double x, int i) { return t + (x - i * t) * (x - i * t) - 0.5 * x; }, one)},
      {"sum(t<0.5 ? x : 2*x)", 2},
      {"sum(exp(-t*x))", sum([&](double x, int) { return std::exp(-t * x); }, one)},
      {"sum(sin(x-t), t*cos(x))",
       sum([&](double x, int) { return std::sin(x - t); }, [&](double x) { return t * std::cos(x); })},
      {"sum(x, x+t)", sum([](double x, int) { return x; }, [&](double x) { return x + t; })}};
  for (const auto& [text, value] : cases)
    EXPECT_NEAR(total_at(evolution_from(4, {{"parameters", "1"}, {"rhs", text}}).rhs.terms, at, 2), value, 1e-13)
        << text;
  EXPECT_NEAR(total_at(evolution_from(2, {{"rhs", "prod(exp(-t*x))"}}).rhs.terms, {0.1, 0.2, t}, 1), std::exp(-0.3 * t),
              1e-15);
  EXPECT_EQ(evolution_from(1000, {{"rhs", "sum(t*x)+prod(exp(x-t/d))"}}).rhs.terms.size(), 2U);
  expect_field(evolution_from(2, {{"convection", "t*x"}}).convection, {0.1, 0.2, t}, {0.07, 0.14}, 1);
}

TEST(TimeInFormulas, MakesInteractionsOfPotentialsAndReactions) {
  const Problem problem = evolution_from(2, {{"potential", "t*i*x^2"}, {"reaction", "1-t"}});
  EXPECT_FALSE(problem.potential);
  EXPECT_EQ(problem.reaction, 0);
  ASSERT_EQ(problem.interaction.size(), 2U);
  const Point at{0.1, 0.2, 0.7};
  EXPECT_NEAR(total_at(problem.interaction[0].terms, at, 1), 0.3, 1e-15);
  EXPECT_NEAR(problem.interaction[0].least, -1, 1e-3);
  EXPECT_NEAR(total_at(problem.interaction[1].terms, at, 1), 0.063, 1e-15);
  EXPECT_NEAR(problem.interaction[1].least, 0, 1e-3);
  EXPECT_NEAR(problem.interaction[1].most, 6, 1e-2);
  EXPECT_NEAR(total_at(evolution_from(2, {{"potential", "t*x1"}}).interaction.at(0).terms, at, 1), 0.07, 1e-15);
  EXPECT_TRUE(evolution_from(2, {{"potential", "x^2"}}).potential);
}

TEST(TimeInFormulas, VariesOnFacesAndIsZeroInTheInitialValue) {
  const Problem problem = evolution_from(1, {{"boundary", "NN"}, {"neumann", "t*side"}, {"initial", "(x<0.5)+cos(t)"}});
  ASSERT_EQ(problem.fluxes.size(), 2U);
  EXPECT_TRUE(problem.fluxes[0].terms.empty());
  EXPECT_EQ(total_at(problem.fluxes[1].terms, {1, 0.7}, 1), 0.7);
  EXPECT_EQ(total_at(problem.evolution.value_or(Evolution{}).initial.terms, {0.2}), 2);
}

TEST(TimeInFormulas, GivesWayToADefinedConstant) {
  EXPECT_EQ(problem_from({{"dim", "1"}, {"define", "t=3"}, {"reaction", "t"}}).reaction, 3);
  EXPECT_EQ(evolution_from(1, {{"define", "T=3"}, {"reaction", "t"}}).reaction, 3);
}

TEST(TimeInFormulas, IsRefusedWhereItCannotStand) {
  for (const char* option : {"rhs", "potential", "drift"})
    EXPECT_TRUE(refuses_texts({{"dim", "2"}, {option, "x1*t"}}, "unknown name 't'; only evolve has a time")) << option;
  const auto refused = [](const OptionTexts& texts, std::string_view words) {
    return refuses([&] { evolution_from(4, texts); }, words);
  };
  for (const std::string option : {"capacity", "weight", "robin", "norm-weight"})
    EXPECT_TRUE(refused({{option, "1+t"}}, "--" + option + ": it cannot depend on the time t; "));
  EXPECT_TRUE(refused({{"box", "0:1+t"}}, "map a moving box"));
  EXPECT_TRUE(refused({{"define", "a=t"}}, "a constant cannot depend on the time"));
  EXPECT_TRUE(refused({{"reaction", "t*x1"}}, "unknown name 'x1'"));
  EXPECT_TRUE(refused({{"potential", "x,t"}}, "expected an operator"));
  EXPECT_TRUE(refused({{"rhs", "prod(exp(-t*x))"}}, "in up to 3 coordinates only"));
  EXPECT_TRUE(refused({{"rhs", "sqrt(1-t)"}}, "--rhs: the value is NaN at t = "));
  const Term in_time{.factors = {{1, [](double t) { return 1 + t; }}}};
  EXPECT_TRUE(
      refuses([&] { (void)validate(Problem{.dim = 1, .capacity = {{{in_time}}}, .evolution = Evolution{.until = 1}}); },
              "--capacity: it cannot depend on the time"));
}

TEST(StoredTimes, IncreaseTowardsTheEnd) {
  const Problem problem = evolution_from(1, {{"until", "0.3"}, {"times", "1/10, 0.2, 3*0.1"}});
  EXPECT_EQ(problem.evolution.value_or(Evolution{}).times, (Point{0.1, 0.2}));
  const auto refused = [](const std::string& option, const std::string& text, std::string_view words) {
    return refuses([&] { evolution_from(1, {{option, text}}); }, words);
  };
  EXPECT_TRUE(refused("times", "1,0.5", "--times: they must increase, but 1 is followed by 0.5"));
  EXPECT_TRUE(refused("times", "2,2", "they must increase"));
  EXPECT_TRUE(refused("times", "1,3", "--times: 3 is beyond the end; --until is 2"));
  EXPECT_TRUE(refused("times", "0,1", "is not after the start"));
  EXPECT_TRUE(refused("times", "1,1+1e-10", "too close"));
  for (const char* text : {"0", "-1"}) EXPECT_TRUE(refused("until", text, "--until: the end time must be positive"));
  EXPECT_TRUE(refused("until", "1/0", "must be finite"));
}

TEST(StoredTimes, MayChangeInARestart) {
  const Specification first{.dim = 1, .initial = "1", .until = "1"};
  EXPECT_FALSE(first_difference(first, {.dim = 1, .initial = "1", .until = "2", .times = "1"}));
  EXPECT_EQ(first_difference(first, {.dim = 1, .initial = "2", .until = "1"}).value_or(Difference{}).option, "initial");
}

}  // namespace
}  // namespace htwave
