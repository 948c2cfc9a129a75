#include "problem/validation.hpp"

#include <cmath>
#include <numbers>

#include "refusal.hpp"
#include "specification/diffusion.hpp"
#include "specification/specification.hpp"

namespace htwave {
namespace {

Specification specified(OptionTexts texts, int dim = 4) {
  texts.emplace_back("dim", std::to_string(dim));
  Specification specification = make_specification(texts, {});
  specification.diffusion_entries = parse_diffusion(specification.diffusion, {.dim = dim});
  return specification;
}

ValidProblem valid(const OptionTexts& texts, int dim = 4) {
  const Specification specification = specified(texts, dim);
  Definitions definitions = make_definitions(specification);
  return validate(make_problem(specification, definitions));
}

/// The matrix with a unit diagonal and `coupling` wherever coupled(i, j).
Problem coupled_problem(int dim, double coupling, const std::function<bool(int, int)>& coupled) {
  Problem problem{.dim = dim};
  for (int i = 0; i < dim; ++i) {
    for (int j = 0; j < dim; ++j) {
      if (i == j || coupled(i, j)) problem.diffusion.push_back({i, j, i == j ? 1 : coupling});
    }
  }
  return problem;
}

void expect_tight_enclosure(Spectrum found, double lower, double upper) {
  EXPECT_LE(found.lower, lower);
  EXPECT_GE(found.lower, lower - 1e-9);
  EXPECT_GE(found.upper, upper);
  EXPECT_LE(found.upper, upper + 1e-9);
}

TEST(Validation, FillsInTheDefaults) {
  const ValidProblem result = validate({.dim = 3});
  EXPECT_EQ(result.problem.sides.size(), 3U);
  ASSERT_EQ(result.problem.diffusion.size(), 3U);
  EXPECT_EQ(result.problem.diffusion[2].column, 2);
  EXPECT_EQ(result.problem.diffusion[2].value, 1);
}

TEST(Validation, DiagonalMatricesHaveNoCorrelation) {
  for (const char* text : {"identity", "DIAG:10^(100*i-250)", "tridiag:2,0"}) {
    const Spectrum spectrum = valid({{"diffusion", text}}).correlation;
    EXPECT_EQ(spectrum.lower, 1) << text;
    EXPECT_EQ(spectrum.upper, 1) << text;
  }
}

TEST(Validation, EnclosesKnownSpectraAtAnyScale) {
  for (const auto& [text, dim] :
       {std::pair{"tridiag:2,-1", max_dimension}, {"tridiag:2e-200,-1e-200", 7}, {"tridiag: 2e300, 2e300/2", 2}}) {
    const double radius = std::cos(std::numbers::pi / (dim + 1));
    expect_tight_enclosure(valid({{"diffusion", text}}, dim).correlation, 1 - radius, 1 + radius);
  }
  const auto ring = [](int i, int j) { return std::abs(i - j) == 1 || std::abs(i - j) == 999; };
  expect_tight_enclosure(validate(coupled_problem(1000, 0.25, ring)).correlation, 0.5, 1.5);
  expect_tight_enclosure(validate(coupled_problem(41, 0.25, [](int, int) { return true; })).correlation, 0.75, 11);
}

TEST(Validation, RemovesAsymmetryFromRounding) {
  const auto entries =
      validate({.dim = 2, .diffusion = {{1, 1, 1}, {1, 0, 0.1 + 0.2}, {0, 1, 0.3}, {0, 0, 1}}}).problem.diffusion;
  ASSERT_EQ(entries.size(), 4U);
  EXPECT_EQ(entries[1].row, 0);
  EXPECT_EQ(entries[1].value, entries[2].value);
}

TEST(Validation, AcceptsIntegrableSingularitiesAndOtherHardData) {
  for (const char* rhs : {"prod(x^-0.25)", "log(x1)*log(1-x2)", "sum(abs(x-0.5)^-0.25)", "sin(x1)/x1",
                          "1/(1+sum(x*log(x)/2))", "(x1>0.3?sqrt(x1-0.3):0)"}) {
    EXPECT_EQ(valid({{"rhs", rhs}}).problem.rhs.terms.size(), 1U) << rhs;
  }
  EXPECT_EQ(valid({{"rhs", "abs(x1-x2)^-0.25"}}, 2).problem.rhs.terms.size(), 1U);
  EXPECT_TRUE(valid({{"boundary", "NN"}, {"potential", "(i==4)*(x>0.9)"}}).problem.potential);
}

TEST(Validation, NamesTheOptionAndTheCause) {
  const std::vector<std::pair<OptionTexts, const char*>> cases{
      {{{"diffusion", "full"}}, "--diffusion: 'full' is not a number, identity"},
      {{{"diffusion", "tridiag:2"}}, "two numbers"},
      {{{"diffusion", "diag:0"}}, "not positive definite: a(1,1) = 0"},
      {{{"diffusion", "diag:1/(3-i)"}}, "a(3,3) is not finite"},
      {{{"diffusion", "diag:x"}}, "unknown name 'x'"},
      {{{"diffusion", "tridiag:1,2"}}, "not positive definite: a(1,2)^2"},
      {{{"diffusion", "tridiag:1,0.7"}}, "not positive definite: scaled to a unit diagonal"},
      {{{"diffusion", "tridiag:2*cos(pi/5),1"}}, "to working precision"},
      {{{"reaction", "1e400"}}, "--reaction: '1e400' is outside the range"},
      {{{"box", "1"}}, "not an interval"},
      {{{"box", "0:1,0:1"}}, "has 2 items"},
      {{{"box", "0:1,0:1,2:2,0:1"}}, "2:2 of x3 is empty"},
      {{{"box", "-1e308:1e308"}}, "not finite"},
      {{{"box", "1e12:1e12+1"}}, "too short"},
      {{{"boundary", "DQ"}}, "--boundary: 'DQ' is not"},
      {{{"boundary", "DR"}}, "--robin is required"},
      {{{"boundary", "PD"}}, "periodic on one face only"},
      {{{"potential", "sqrt(3-i)"}}, "at x4"},
      {{{"neumann", "1"}}, "--neumann: it has no effect"},
      {{{"boundary", "ND"}, {"neumann", "1/side"}}, "lower face of x1 is not finite"},
      {{{"weight", "x"}}, "--weight: the value 0 at x1 = 0 is not positive"},
      {{{"weight", "abs(x-0.3)"}}, "the value 0 at x1 = 0.3 is not positive"},
      {{{"weight", "(x-0.5)^2+(i<4)"}}, "the value 0 at x4 = 0.5 is not positive"},
      {{{"weight", "1/(1-x)"}}, "--weight: the value is infinite"},
      {{{"rhs", "sqrt(x2-0.5)"}}, "--rhs: the value is NaN at x2"},
      {{{"rhs", "prod(exp(1000*x))"}}, "infinite"},
      {{{"rhs", "sum(1,log(x-0.1))"}}, "NaN"},
      {{{"rhs", "1/(3-sum(x))"}}, "falls to -1"},
      {{{"rhs", "1/sum(x)"}}, "falls to 0"}};
  for (const auto& entry : cases) EXPECT_TRUE(refuses([&] { valid(entry.first); }, entry.second));
  EXPECT_TRUE(refuses([] { valid({{"rhs", "log(x1-x2)"}}, 2); }, "--rhs: the value is NaN at ("));
  EXPECT_TRUE(refuses([] { valid({{"weight", "d-i"}}, max_dimension); }, "at x4096"));
}

TEST(Validation, RefusesWhatOnlyTheLibraryCanState) {
  const auto one = [](double) { return 1.0; };
  const auto general = [](std::span<const double>) { return 1.0; };
  const auto with = [](Term term, int dim = 2) { return Problem{.dim = dim, .rhs = {{std::move(term)}}}; };
  const std::vector<std::pair<Problem, const char*>> cases{
      {{.dim = 0}, "--dim"},
      {{.dim = max_dimension + 1}, "--dim"},
      {{.dim = 1, .diffusion = {{0, 1, 1}}}, "outside a matrix"},
      {{.dim = 1, .diffusion = {{0, 0, 1}, {0, 0, 1}}}, "given twice"},
      {{.dim = 2, .diffusion = {{0, 0, 1e-200}, {1, 1, 1e-200}, {0, 1, 1e-201}}}, "not symmetric"},
      {{.dim = 3, .sides = {{}, {}}}, "2 intervals for 3"},
      {{.dim = 1, .sides = {{.flux = {0, 1}}}}, "upper face of x1 has a flux"},
      {{.dim = 2, .rhs = {.stored = StoredFunction{}}}, "cannot be read"},
      {with({.coefficient = std::nan("")}), "coefficient"},
      {with({.factors = {{2, one}}}), "no coordinate x3"},
      {with({.factors = {{0}}}), "a factor has no function"},
      {with({.sums = {{one}, {one}, {one}, {one}}}), "4 sums"},
      {with({.inverse_power = Term::InversePower{1, one, -1}}), "positive power"},
      {with({.general = general}, 4), "3 at most"},
      {with({.product = one, .general = general}), "no other factor"}};
  for (const auto& entry : cases) EXPECT_TRUE(refuses([&] { (void)validate(entry.first); }, entry.second));
}

TEST(Validation, SamplesABoundedNumberOfPoints) {
  int calls = 0;
  const Field counted = [&](double, int) { return ++calls; };
  const Source rhs{std::vector<Term>(max_terms, {.product = counted, .sums = {{counted, counted}}})};
  (void)validate({.dim = max_dimension, .rhs = rhs, .potential = counted, .weight = counted});
  EXPECT_GT(calls, 3 * max_dimension);
  EXPECT_LT(calls, 200'000);
}

TEST(Specification, GivesEachSideItsData) {
  const std::vector<Side> sides =
      valid({{"box", "-2:2, 0:max(1,pi)"}, {"boundary", "nd, NN"}, {"neumann", "10*i+side"}}, 2).problem.sides;
  EXPECT_EQ(sides[0].lower, -2);
  EXPECT_EQ(sides[1].upper, std::numbers::pi);
  EXPECT_EQ(sides[0].boundary, (std::array{Boundary::neumann, Boundary::dirichlet}));
  EXPECT_EQ(sides[0].flux, (std::array{10.0, 0.0}));
  EXPECT_EQ(sides[1].flux, (std::array{20.0, 21.0}));
}

TEST(Specification, ReadsAScalarDiffusionAndTheNamesOfConditions) {
  const Problem problem = valid({{"diffusion", "8.85e-12"}, {"boundary", "Dirichlet, NEUMANN, d, N"}}).problem;
  ASSERT_EQ(problem.diffusion.size(), 4U);
  for (int i = 0; i < 4; ++i) {
    const Boundary condition = i % 2 == 0 ? Boundary::dirichlet : Boundary::neumann;
    EXPECT_EQ(problem.diffusion[i].value, 8.85e-12);
    EXPECT_EQ(problem.sides[i].boundary, (std::array{condition, condition}));
  }
}

TEST(Specification, ComparesConstantsByValue) {
  const auto differing = [](const char* define, const char* boundary = "DD") {
    const Specification first = specified({{"rhs", "a"}, {"define", "a=2*b; b=50"}});
    const Specification second = specified({{"rhs", "a"}, {"define", define}, {"boundary", boundary}});
    return first_difference(first, make_specification(option_texts(second), {})).value_or(Difference{}).option;
  };
  EXPECT_EQ(differing("B=5e1; a=100; other=1", "Dirichlet"), "");
  EXPECT_EQ(differing("a=2*b; b=51"), "define");
  EXPECT_EQ(differing("a=100"), "define");
}

TEST(Specification, DiffersInMeaningButNotInSpelling) {
  const Specification first = specified({{"rhs", "sin(x1)"}, {"reaction", "100"}});
  const auto differing = [&](const Specification& second) {
    return first_difference(first, second).value_or(Difference{});
  };
  EXPECT_EQ(differing(make_specification(option_texts(first), {})).option, "");
  EXPECT_EQ(differing(specified({{"rhs", "SIN( x1 )"}, {"reaction", "1e2"}, {"diffusion", "diag:1"}})).option, "");
  EXPECT_EQ(differing(specified({}, 5)).option, "dim");
  EXPECT_EQ(differing(specified({{"rhs", "sin(x1)"}})).option, "reaction");
  EXPECT_EQ(differing(specified({{"rhs", "sin(x1)"}, {"reaction", "100"}, {"diffusion", "tridiag:1,0.1"}})).second,
            "tridiag:1,0.1 with a(1,2) = 0.1");
}

}  // namespace
}  // namespace htwave
