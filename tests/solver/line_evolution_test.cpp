#include "solver/line_evolution.hpp"

#include <fmt/format.h>

#include "operator/fitted_function.hpp"
#include "operator/residual.hpp"
#include "parallel/decisions.hpp"
#include "problems.hpp"
#include "space/families.hpp"
#include "specification/specification.hpp"

namespace htwave {
namespace {

/// An operator, and formulas on its box. Times are in the problem's units.
struct HeatProblem {
  explicit HeatProblem(const Specification& given, FitErrors errors = {})
      : definitions(make_definitions(given)),
        valid(validate(make_problem(given, definitions))),
        tree(world(), given.dim + valid.problem.parameters, TreeShape::balanced),
        op(tree, decided_form(errors), 1e-13) {}

  [[nodiscard]] Form decided_form(FitErrors errors) const {
    std::optional<Form> form;
    deciding_once(world(), [&] { form = form_of(valid, 1e-13, FormUse::solve); });
    form.value().fit_errors = errors;
    return std::move(form).value();
  }
  [[nodiscard]] FittedTensor fit(const std::string& text) const {
    const Problem& problem = valid.problem;
    const Source source = parse_source(
        text, {.dim = problem.dim, .option = "--initial", .parameters = problem.parameters}, problem.sides);
    return fit_function(tree, op.data_space().spans, problem.dim, source, ErrorMeasure::l2, 1e-13, "--initial");
  }
  [[nodiscard]] double in_units(double time) const { return Scaled(time, op.exponent()).value(); }
  [[nodiscard]] Evolved evolve(const std::string& text, double time, double accuracy) const {
    const FittedTensor initial = fit(text);
    Evolved result = evolve_by_lines(op, initial.function, in_units(time), accuracy);
    result.exponent += initial.exponent;
    return result;
  }
  /// The exact solution is the formula times exp(log_factor). Its fit adds up to 1e-12 d to the distance.
  void expect_solution(const std::string& initial, double time, double accuracy, const std::string& exact,
                       double log_factor = 0) const {
    SCOPED_TRACE(initial);
    const Evolved result = evolve(initial, time, accuracy);
    EXPECT_LE(result.error, accuracy * result.norm);
    FittedTensor solution = fit(exact);
    const Scaled unit =
        Scaled::power_of_two(log_factor / std::numbers::ln2) * Scaled(1, solution.exponent - result.exponent);
    solution.function.tensor = scaled(std::move(solution.function.tensor), unit.value());
    EXPECT_LE(l2_distance(result.function, solution.function), result.error + 1e-12 * tree.dim());
  }

  Definitions definitions;
  ValidProblem valid;
  Tree tree;
  Operator op;
};

/// The solution on (0, 1) with D faces for the initial value x < step, as a sine series in `x`.
std::string cooled_step(double step, double time, const std::string& x = "x") {
  std::string sum = "(0";
  for (int k = 1; square(k * pi) * time < 40 + square(pi) * time; ++k) {
    const double coefficient = 2 * (1 - std::cos(k * pi * step)) / (k * pi);
    sum += fmt::format("+({})*sin({}*pi*{})", coefficient * std::exp(-square(k * pi) * time), k, x);
  }
  return sum + ")";
}

TEST(LineEvolution, CoolsACubeWhoseInitialValueMissesTheFaces) {
  for (const auto& [dim, time, accuracy] :
       {std::tuple(1, 0.01, 1e-2), {5, 0.1, 1e-7}, {50, 0.02, 1e-7}, {1000, 0.2, 1e-4}})
    HeatProblem({.dim = dim}).expect_solution("1", time, accuracy, "prod(" + cooled_step(1, time) + ")");
}

TEST(LineEvolution, SmoothsJumpsAtAnyTime) {
  const HeatProblem plane({.dim = 2});
  plane.expect_solution("(x1<0.3)-(x2<0.7)", 0.02, 1e-7,
                        cooled_step(0.3, 0.02, "x1") + "*" + cooled_step(1, 0.02, "x2") + "-" +
                            cooled_step(1, 0.02, "x1") + "*" + cooled_step(0.7, 0.02, "x2"));
  // Each of the two layers takes sqrt(2 t / pi) from the squared norm, and the one at the face twice that.
  const Evolved early = HeatProblem({.dim = 1, .boundary = "ND"}).evolve("x1>0.3", 1e-9, 1e-7);
  EXPECT_LE(early.error, 1e-7 * early.norm);
  EXPECT_NEAR(early.norm, Scaled(std::sqrt(0.7 - 3 * std::sqrt(2e-9 / pi)), -early.exponent).value(), early.error);
}

TEST(LineEvolution, StaysRelativeOverThousandsOfOrders) {
  const HeatProblem cube({.dim = 4, .reaction = "-3"});
  const double rate = 4 * square(pi) - 3;
  cube.expect_solution("1", 500, 1e-6, "prod(4/pi*sin(pi*x))", -500 * rate);
  const double bound =
      (decay_bound(cube.op, cube.in_units(500)) * Scaled::power_of_two(500 * rate / std::numbers::ln2)).value();
  EXPECT_NEAR(bound, 1 + 1e-9, 1e-9);
}

TEST(LineEvolution, FollowsASmallSlowPartThatOutlastsTheRest) {
  HeatProblem({.dim = 6})
      .expect_solution("prod(sin(2*pi*x))+1e-3*prod(sin(pi*x))", 0.3, 1e-5, "1e-3*prod(sin(pi*x))",
                       -6 * square(pi) * 0.3);
}

TEST(LineEvolution, TakesAllFacesAndParameters) {
  const HeatProblem insulated({.dim = 3, .boundary = "NN"});
  insulated.expect_solution("1+prod(cos(pi*x))", 0.1, 1e-8, "1+exp(-0.3*pi^2)*prod(cos(pi*x))");
  insulated.expect_solution("x1", 1e4, 1e-8, "0.5");
  EXPECT_NEAR(decay_bound(insulated.op, 7).value(), 1, 1e-12);
  HeatProblem({.dim = 1, .boundary = "PP"}).expect_solution("x1", 0.2, 1e-8, "0.5-exp(-0.8*pi^2)*sin(2*pi*x1)/pi");
  // cos(x) has the slope -tan(1) times its value at x = 1.
  HeatProblem({.dim = 2, .boundary = "NR", .robin = "tan(1)", .parameters = "1"})
      .expect_solution("prod(cos(x))*(2+p1)", 3, 1e-8, "prod(cos(x))*(2+p1)", -6);
}

TEST(LineEvolution, TakesCoefficientsThatVary) {
  // Mehler's kernel: exp(-a x^2) keeps its shape, with a' = 1 - 4 a^2, and its height falls at the rate 2 a.
  const HeatProblem oscillator({.dim = 8, .potential = "x^2", .box = "-9:9"});
  const double height = 1 / std::sqrt(std::cosh(1.4) + 4 * std::sinh(1.4));
  const double width = (4 + std::tanh(1.4)) / (2 + 8 * std::tanh(1.4));
  oscillator.expect_solution("prod(exp(-2*x^2))", 0.7, 1e-7, fmt::format("prod({}*exp(-{}*x^2))", height, width));
  EXPECT_NEAR(decay_bound(oscillator.op, oscillator.in_units(10)).value() * std::exp(80), 1 + 1e-6, 1e-6);
  // Legendre's operator vanishes at its faces, and P_2 has the eigenvalue 6.
  HeatProblem({.dim = 1, .weight = "sqrt(1-x^2)", .box = "-1:1", .boundary = "NN"})
      .expect_solution("3*x1^2", 0.2, 1e-6, "1+exp(-1.2)*(3*x1^2-1)");
  // On (0, log 2) in the variable log x, the operator -(x^2 u')' has the modes sin(k pi log x / log 2) / sqrt(x).
  const std::string mode = "prod(sin(pi*log(x)/log(2))/sqrt(x))";
  HeatProblem({.dim = 2, .weight = "x", .box = "1:2"})
      .expect_solution(mode, 2, 1e-7, mode, -4 * (0.25 + square(pi / std::numbers::ln2)));
}

TEST(LineEvolution, SaysWhatItCannotReach) {
  const HeatProblem line({.dim = 1});
  // What rounding leaves of the lowest mode outlasts the second.
  const Evolved lost = line.evolve("sin(2*pi*x1)", 5, 1e-6);
  EXPECT_GT(lost.error, 0.01 * lost.norm);
  const Evolved zero = line.evolve("0", 1, 1e-6);
  EXPECT_EQ(zero.norm + zero.error, 0);
  line.expect_solution("x1", 0, 1e-12, "x1");
}

TEST(LineEvolution, ChargesTheErrorsOfTheForm) {
  // The true operator may have a potential of -1e-4, or a conductivity of 1 - 1e-4.
  for (const auto& [errors, rate] : {std::pair(FitErrors{.potential = 1e-4}, 2 * square(pi) - 1e-4),
                                     {FitErrors{.conductivity = 1e-4}, 2 * square(pi) * (1 - 1e-4)}}) {
    const HeatProblem plane({.dim = 2}, errors);
    plane.expect_solution("prod(sin(pi*x))", 1, 1e-2, "prod(sin(pi*x))", -rate);
    EXPECT_NEAR(decay_bound(plane.op, plane.in_units(1)).value() * std::exp(rate), 1 + 1e-10, 1e-10);
  }
}

// The bound of Ritz pairs is far above their error, so wrong pairs test its constants.
TEST(LineEvolution, BoundsWrongModesSharply) {
  const HeatProblem line({.dim = 1});
  const FittedTensor first = line.fit("sin(pi*x1)");
  const FittedTensor second = line.fit("sin(2*pi*x1)");
  const double floor = line_floors(line.op)[0];
  line.tree.each_leaf([&](int node, int) {
    const Cellwise initial = first.function.leaf(node);
    const double norm = std::sqrt(squared_norm(initial.coefficients));
    const auto bound = [&](const FittedTensor& mode, double energy, double time) {
      Cellwise unit = mode.function.leaf(node);
      scale(unit.coefficients.view(), 1 / std::sqrt(squared_norm(unit.coefficients)));
      return ModalEvolution(line.op, node, floor, time, with_slopes(unit), {energy}).evolve(initial, 1e-8).errors[0] /
             norm;
    };
    for (const double time : {1 / floor, 100 / floor}) {
      EXPECT_NEAR(bound(second, 4 * floor, time), 1.001, 0.001);
      EXPECT_NEAR(bound(first, floor + 0.01 / time, time) / -std::expm1(-0.01), 1.06, 0.06);
    }
  });
}

}  // namespace
}  // namespace htwave
