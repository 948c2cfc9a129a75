#include "operator/norm_weight.hpp"

#include <numbers>

#include "algebra/formula.hpp"
#include "basis/legendre.hpp"
#include "function/sparse_sum.hpp"
#include "function/stored_node.hpp"
#include "specification/specification.hpp"
#include "support/tensors.hpp"

namespace htwave {
namespace {

const Side wide_side{-9, 9};
const Side periodic_side{0, 2 * std::numbers::pi, {Boundary::periodic, Boundary::periodic}};

std::vector<Term> terms_on(const std::string& text, const std::vector<Side>& sides) {
  return parse_source(text, {.dim = static_cast<int>(sides.size()), .option = "--rhs", .parameters = 1}, sides).terms;
}

NormWeight weight_on(std::vector<Term> terms, const std::vector<Side>& sides) {
  return norm_weight_of({.dim = static_cast<int>(sides.size()), .sides = sides, .norm_weight = std::move(terms)});
}

NormWeight weight_on(const std::string& text, const std::vector<Side>& sides) {
  return weight_on(terms_on(text, sides), sides);
}

double product_of_roots(const NormWeight& weight, const Vector& x) {
  double value = 1;
  for (std::size_t i = 0; i < weight.roots.size(); ++i) value *= weight.roots[i].callable()(x[i]);
  return value;
}

TEST(NormWeight, HasTheRootAndItsSlope) {
  const Vector x{0.3, -2, 1.5};
  for (const char* text : {"prod(exp(0.8*x^2))", "3*exp(x1^2/7+0.5*(x2-0.1)^2-3*x3)", "(1+x1^2)*(10-x3)", "-2*(x2-10)",
                           "prod(cosh(x)^i)", "exp(abs(x1-0.1))/(2+sin(x2))", "10^x2"}) {
    const std::vector<Side> sides(3, wide_side);
    const NormWeight weight = weight_on(text, sides);
    const Scope scope{.dim = 3, .whole_point = true};
    const Formula rho(point_expression_of(parse_syntax(text, scope), scope));
    EXPECT_EQ(weight.rigour, Rigour::enclosed);
    EXPECT_NEAR(square(weight.unit.value() * product_of_roots(weight, x)) / rho(x), 1, 1e-14) << text;
    for (int i = 0; i < 3; ++i) {
      Vector above = x;
      Vector below = x;
      above[i] += 1e-5;
      below[i] -= 1e-5;
      EXPECT_NEAR(weight.slopes[i].callable()(x[i]), std::log(rho(above) / rho(below)) / 4e-5, 1e-9) << text;
    }
  }
  const NormWeight constant = weight_on("prod(4)", std::vector<Side>(2000));
  EXPECT_TRUE(constant.roots.empty() && constant.slopes.empty());
  EXPECT_EQ((constant.unit / Scaled(1, 2000)).value(), 1);
}

TEST(NormWeight, RefusesWhatIsNoWeight) {
  const std::vector<Side> sides{wide_side, periodic_side};
  const auto message = [&](std::vector<Term> terms) -> std::string {
    try {
      (void)weight_on(std::move(terms), sides);
    } catch (const Error& error) {
      return error.what();
    }
    return "";
  };
  for (const auto& [text, cause] : std::vector<std::pair<std::string, std::string>>{{"20+x1+x2", "one product"},
                                                                                    {"exp(x1*x2)", "one product"},
                                                                                    {"x1", "positive"},
                                                                                    {"x1^2", "positive"},
                                                                                    {"-exp(x1)", "positive"},
                                                                                    {"1/(9-x1)", "bounded"},
                                                                                    {"exp(floor(x1))", "continuous"},
                                                                                    {"exp(atan(1/x1))", "continuous"},
                                                                                    {"exp(x2)", "periodic"},
                                                                                    {"exp(p1)", "parameter"},
                                                                                    {"exp(6*x1^2)", "varies"}}) {
    const std::string said = message(terms_on(text, sides));
    EXPECT_TRUE(said.starts_with("--norm-weight") && said.find(cause) != std::string::npos) << text << ": " << said;
  }
  EXPECT_NE(message({{.factors = {{0, [](double x) { return x < 0.3 ? 1.0 : 2.0; }}}}}).find("continuous"),
            std::string::npos);
}

TEST(NormWeight, MultipliesTermsOfEveryKind) {
  const std::vector<Side> sides(4);
  const std::vector<Span> spans{{}, {}, {}, {}, {-1, 1}};
  const Vector x{0.3, 0.9, 0.55, 1, -0.4};
  const std::vector<Term> terms = terms_on("2*prod(1+x)*p1+sum(x^2)*x2+pairs(xi*xj)+sin(x2*x4)", sides);
  const double plain = 2 * 1.3 * 1.9 * 1.55 * 2 * -0.4 + 2.2025 * 0.9 + (2.75 * 2.75 - 2.2025) / 2 + std::sin(0.9);
  for (const char* text : {"prod(exp(3*x^2))", "exp(x1)*(1+x2^2)"}) {
    for (const int power : {1, -1}) {
      const NormWeight weight = weight_on(text, sides);
      const std::vector<Term> products = weighted(terms, weight, 4, power);
      FunctionTable table;
      const SparseSum sum = Expander(table, spans, 4, FitNorm::largest, 1e-6, "--rhs").expand(products, false);
      double value = 0;
      for (const auto& [coefficient, factors] : sum.products) {
        double part = coefficient.value();
        for (const auto& [i, function] : factors) part *= table[function].callable()(x[i]);
        value += part;
      }
      EXPECT_EQ(sum.rigour, Rigour::enclosed);
      EXPECT_NEAR(value, plain * std::pow(product_of_roots(weight, x), power), sum.error.value()) << text;
      EXPECT_LT(sum.error.value(), 1e-4);
    }
  }
}

TEST(NormWeight, OtherFactorsEnterTheErrorsOfAGeneralTerm) {
  const std::vector<Span> spans(3);
  const auto errors = [&](std::vector<Term::Factor> factors) {
    const std::array terms{
        Term{.factors = std::move(factors),
             .general = Formula(Expression::of(Operation::sin, {Expression::variable(0) * Expression::variable(1)})),
             .coordinates = {0, 2}}};
    FunctionTable table;
    const SparseSum sum = Expander(table, spans, 3, FitNorm::slopes, 1e-4, "--dirichlet").expand(terms, false);
    return std::pair(sum.error.value(), sum.slope_error.value());
  };
  const auto [error, slope_error] = errors({});
  const auto [larger, larger_slope] = errors({{1, Formula(1 + 4 * Expression::variable(0))}});
  EXPECT_NEAR(larger / error, 5, 1e-5);
  EXPECT_NEAR(larger_slope / (5 * slope_error + 4 * error), 1, 1e-5);
}

TEST(NormWeight, TurnsConstantFluxesIntoTerms) {
  const std::vector<Side> sides{{0, 1, {Boundary::dirichlet, Boundary::neumann}, {0, 3}}, {}};
  const NormWeight weight = weight_on("exp(x2)", sides);
  const Problem problem = with_weighted_data({.dim = 2, .sides = sides}, weight);
  EXPECT_EQ(problem.sides[0].flux[1], 0);
  ASSERT_EQ(problem.fluxes.size(), 1U);
  const auto& [terms, coordinate, end] = problem.fluxes[0];
  EXPECT_EQ(std::tuple(coordinate, end, terms[0].factors.at(0).coordinate), std::tuple(0, 1, 1));
  EXPECT_NEAR((weight.unit * terms[0].coefficient).value() * terms[0].factors[0].value(1), 3 * std::exp(0.5), 1e-14);
}

/// 3 + y on two cells in each coordinate, where y runs from -1 to 1 on a cell.
StoredFunction sawtooth_product(const Tree& tree, const std::vector<Side>& sides) {
  return {tree.children(), [&tree, sides](int node) -> StoredNode {
            if (!tree[node].is_leaf()) return {{1, 1, 1}, {1}};
            const Side& side = sides[tree[node].begin];
            return {{2, 2, 1}, {3, 1, 3, 1}, {side.lower, std::lerp(side.lower, side.upper, 0.4), side.upper}};
          }};
}

/// Of a function of rank 1: the value, and for each coordinate the logarithmic derivative per unit of the side.
std::pair<double, Vector> value_and_rates(const Tree& tree, const StoredFunction& f, const Vector& x) {
  const std::vector<Vector> parts = tree.gather([&](int node) {
    const StoredNode own = f.read(node);
    if (!tree[node].is_leaf()) return Vector{own.values[0]};
    const double at = x[tree[node].begin];
    const auto value = [&](const Cellwise& g) {
      const Size cell =
          std::min<Size>(std::ranges::upper_bound(own.breaks, at) - own.breaks.begin(), g.grid.cells()) - 1;
      const Vector basis =
          legendre_values((at - own.breaks[cell]) / (own.breaks[cell + 1] - own.breaks[cell]), g.terms);
      return dot(basis, g.coefficients.values().subspan(cell * g.terms, g.terms)) / std::sqrt(g.grid.width(cell));
    };
    return Vector{value(stored_leaf(own)), value(derivative(stored_leaf(own)))};
  });
  Scaled value = f.factor;
  Vector rates;
  for (const Vector& part : parts) {
    value = value * part[0];
    if (part.size() > 1) rates.push_back(part[1] / part[0]);
  }
  return {value.value(), rates};
}

void expect_reweighting(const NormWeight& weight, const std::vector<Side>& sides, int power, double accuracy) {
  const Tree tree(world(), 3, TreeShape::balanced);
  const StoredFunction plain = sawtooth_product(tree, sides);
  const Reweighted result = reweighted(tree, plain, weight, power, accuracy);
  const Reweighted back = reweighted(tree, result.function, weight, -power, accuracy);
  EXPECT_LE(std::max(result.error, std::ranges::max(result.slope_errors)), accuracy);
  constexpr double slope_rounding = 1e-10;  // of polynomials of degree 9 on a hundred cells
  double worst = 0;
  for (int k = 0; k <= 37; ++k) {
    Vector x;
    for (const Side& side : sides) x.push_back(std::lerp(side.lower, side.upper, k / 37.0));
    const auto [before, rates_before] = value_and_rates(tree, plain, x);
    const auto [after, rates] = value_and_rates(tree, result.function, x);
    EXPECT_NEAR(after / before / std::pow(product_of_roots(weight, x), power), 1, result.error);
    EXPECT_NEAR(value_and_rates(tree, back.function, x).first / before, 1, result.error + back.error);
    for (int i = 0; i < 2; ++i) {
      const double wanted = power * (sides[i].upper - sides[i].lower) * weight.slopes[i].callable()(x[i]);
      worst =
          std::max(worst, std::abs(rates[i] - rates_before[i] - wanted) / (result.slope_errors[i] + slope_rounding));
    }
  }
  EXPECT_LE(worst, 1);
  EXPECT_GT(worst, 0.02);
  // The sawtooth doubles over the periodic side.
  EXPECT_NEAR(value_and_rates(tree, result.function, {0, sides[1].upper, 0}).first /
                  value_and_rates(tree, result.function, {0, sides[1].lower, 0}).first,
              2, 1e-13);
}

TEST(NormWeight, ReweightsStoredFunctionsWithinTheirErrors) {
  const std::vector<Side> sides{wide_side, periodic_side, {-1, 1}};  // the last is a parameter's
  const std::vector<Side> box(sides.begin(), sides.end() - 1);
  for (const char* text : {"exp(0.8*x1^2+5*sin(x2+1))", "exp(9*abs(x1-0.3))*(1+x1^2)/(1.1+cos(x2-1))"}) {
    SCOPED_TRACE(text);
    expect_reweighting(weight_on(text, box), sides, 1, 1e-4);
    expect_reweighting(weight_on(text, box), sides, -1, 1e-8);
  }
  const NormWeight sampled =
      weight_on({{.product = [](double x, int i) { return i == 0 ? std::cosh(x) : 2 + std::sin(x); }}}, box);
  EXPECT_EQ(sampled.rigour, Rigour::sampled);
  EXPECT_NEAR(square(sampled.unit.value() * product_of_roots(sampled, {1, 2})), std::cosh(1) * (2 + std::sin(2)), 1e-9);
  expect_reweighting(sampled, sides, 1, 1e-7);
}

TEST(NormWeight, AKinkBetweenTwoDoublesHasASmallMeanSlopeError) {
  const std::vector<Side> sides{wide_side, periodic_side, {-1, 1}};
  const Tree tree(world(), 3, TreeShape::balanced);
  const NormWeight weight = weight_on("exp(abs(3*x1-1))", {wide_side, periodic_side});
  const Reweighted result = reweighted(tree, sawtooth_product(tree, sides), weight, 1, 1e-9);
  // psi' jumps by 3 on a cell that is at least one spacing of doubles wide.
  const double length = wide_side.upper - wide_side.lower;
  EXPECT_GE(result.slope_errors[0], 3 * length);
  EXPECT_GE(result.rms_slope_errors[0], 3 * std::sqrt(0x1p-54 * length));
  EXPECT_LE(result.rms_slope_errors[0], 30 * std::sqrt(0x1p-54 * length));
  EXPECT_LE(result.error, 1e-9);
}

}  // namespace
}  // namespace htwave
