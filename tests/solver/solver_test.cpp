#include <utility>

#include "richardson/scaled_system.hpp"
#include "solver/adjoint.hpp"
#include "solver/iteration.hpp"
#include "solver/problems.hpp"

namespace htwave {
namespace {

double sine(double x) { return std::sin(pi * x); }

class BothMethods : public testing::TestWithParam<Method> {
 protected:
  Settings settings{.tolerance = GetParam() == Method::galerkin ? 1e-3 : 2e-2, .method = GetParam()};
};
INSTANTIATE_TEST_SUITE_P(Solver, BothMethods, testing::Values(Method::richardson, Method::galerkin));

TEST_P(BothMethods, SolvePoissonOnBothTrees) {
  for (const int dim : {1, 3, 8}) {
    settings.tree = dim == 3 ? TreeShape::balanced : TreeShape::linear;
    expect_energy(poisson(dim), settings, poisson_energy(dim));
  }
}

TEST_P(BothMethods, SolveACoupledProblemWithProcessGroups) {
  Problem problem = poisson(2);
  problem.diffusion = {{0, 0, 2}, {0, 1, -1}, {1, 0, -1}, {1, 1, 2}};
  settings.scalapack_min_rank = 4;
  expect_energy(problem, settings, 0.01807827742186);  // from an hp finite element solve
}

TEST_P(BothMethods, SolveACoupledProblemWithNeumannData) {
  // u = x1 has the flux a e1, which has a component across the faces x2 = 0 and x2 = 1 too.
  const Problem problem{.dim = 2,
                        .diffusion = {{0, 0, 2}, {0, 1, 0.5}, {1, 0, 0.5}, {1, 1, 1}},
                        .sides = {{0, 1, {dirichlet, neumann}, {0, 2}}, {0, 1, {neumann, neumann}, {-0.5, 0.5}}}};
  settings.tolerance = 3e-2;
  expect_energy(problem, settings, 2);
}

TEST_P(BothMethods, ScaleWithTheData) {
  for (const double size : {1e-200, 1e200}) {
    Problem problem = poisson(2);
    problem.rhs.terms[0].coefficient = size;
    problem.diffusion = {{0, 0, 1 / size}, {1, 1, 1 / size}};
    problem.sides = {{0, size}};
    Scaled energy = poisson_energy(2);
    for (int power = 0; power < 7; ++power) energy = energy * size;
    expect_energy(problem, settings, energy);
  }
}

TEST_P(BothMethods, HandleNormsOf1e400And1eMinus400) {
  constexpr int dim = 200;
  for (const double norm : {100.0, 0.01}) {
    Scaled energy = 1 / (dim * square(pi));
    for (int i = 0; i < dim; ++i) energy = energy * square(norm);
    settings.tolerance = 0.05;
    expect_energy({.dim = dim, .rhs = {{{.product = [norm](double x) { return norm * std::sqrt(2) * sine(x); }}}}},
                  settings, energy);
  }
}

TEST_P(BothMethods, HandleNeumannFacesAndReaction) {
  // -u'' + u = 0 with u'(0) = 0 and u'(1) = 1 gives u = cosh(x) / sinh(1).
  const Side closed{-1, 2, {neumann, neumann}};
  expect_energy({.dim = 3, .reaction = 1, .sides = {closed, {0, 1, {neumann, neumann}, {0, 1}}, closed}}, settings,
                9 / std::tanh(1));
}

TEST_P(BothMethods, HandleAWeightWithAJump) {
  // With u(0) = 0 and no flux at 1, the flux is 1 - x.
  Problem problem = poisson(1);
  problem.weight = [](double x) { return x < 0.3 ? 1.0 : 1.5; };
  problem.sides = {{0, 1, {dirichlet, neumann}}};
  expect_energy(problem, settings, ((1 - std::pow(0.7, 3)) + std::pow(0.7, 3) / 2.25) / 3);
}

TEST_P(BothMethods, HandleAPotentialAsTheOnlyAnchor) {
  // u = 1 solves the problem with f = the sum of the potentials.
  const auto potential = [](double x, int i) { return (i + 1) * x * x; };
  expect_energy(
      {.dim = 3, .rhs = {{{.sums = {{potential}}}}}, .potential = potential, .sides = {{-1, 1, {neumann, neumann}}}},
      settings, 16);
}

TEST_P(BothMethods, HandleRoughData) {
  // For f = 1 on (0, b), the energy is b^3 / 3 - b^4 / 4; for f = x^-1/4 it is (16/9) (2/5 - 16/49).
  const double b = 1 / pi;
  expect_energy({.dim = 1, .rhs = {{{.factors = {{0, [b](double x) { return x < b ? 1.0 : 0.0; }}}}}}}, settings,
                b * b * b * (1.0 / 3 - b / 4));
  expect_energy({.dim = 1, .rhs = {{{.product = [](double x) { return std::pow(x, -0.25); }}}}}, settings,
                16.0 / 9 * (0.4 - 16.0 / 49));
}

TEST_P(BothMethods, HandleSumsOfProducts) {
  // u = prod x (1 - x), with |u'|^2 = 1/3 and |u|^2 = 1/30 in each coordinate.
  const Term laplacian{.sums = {{[](double) { return 2.0; }, [](double x) { return x * (1 - x); }}}};
  expect_energy({.dim = 5, .rhs = {{laplacian}}}, settings, 5.0 / 3 / std::pow(30, 4));
}

TEST_P(BothMethods, GiveZeroForTermsThatCancel) {
  const Term term{.product = sine};
  Solver solver(world(), {.dim = 3, .rhs = {{term, {.coefficient = -1, .product = sine}}}}, settings);
  const Outcome outcome = solve_to_end(solver);
  EXPECT_EQ(outcome.reason, StopReason::converged);
  EXPECT_EQ(outcome.error_upper, 0);
  EXPECT_EQ(outcome.integral.value(), 0);
  EXPECT_TRUE(solver.history().empty());
}

TEST_P(BothMethods, StopAtLimitsWithAValidBound) {
  const auto stops = [&](Settings limited, int dim, StopReason reason) {
    limited.method = GetParam();
    Solver solver(world(), poisson(dim), limited);
    const Outcome outcome = solve_to_end(solver);
    EXPECT_EQ(outcome.reason, reason);
    EXPECT_LE(outcome.max_rank, limited.max_rank);
    EXPECT_LE(std::abs(outcome.integral.value() / poisson_energy(dim) - 1), outcome.error_upper);
    return outcome.error_upper;
  };
  EXPECT_LT(stops({.tolerance = 1e-6, .max_rank = 2}, 3, StopReason::max_rank), 0.2);
  EXPECT_LT(stops({.tolerance = 1e-9, .max_iterations = 2}, 3, StopReason::max_iterations), 0.6);
  EXPECT_EQ(stops({.max_memory = 1}, 3, StopReason::max_memory), 1);
  EXPECT_LT(stops({.tolerance = 1e-30}, 1, StopReason::rounding_floor), 1e-10);
}

TEST_P(BothMethods, LoseNothingWhenInterrupted) {
  Solver whole(world(), poisson(3), settings);
  Solver broken(world(), poisson(3), settings);
  int interruptions = 0;
  for (std::optional<StopReason> reason; reason != StopReason::converged; reason = broken.step({})) {
    int polls = 0;
    const auto late = [&] { return world().rank() == world().size() - 1 && ++polls > 10 + 7 * interruptions; };
    interruptions += broken.step(late) == StopReason::interrupted ? 1 : 0;
  }
  EXPECT_GT(interruptions, 0);
  EXPECT_EQ(solve_to_end(broken).integral.value(), solve_to_end(whole).integral.value());
}

TEST(Source, InversePowersAndSampledFunctionsHaveTheRightIntegral) {
  // With Neumann faces and unit reaction, u has the integral of f. That of 1 / (1 + x1 + x2 + x3)^3 is log(32/27) / 2.
  const Term power{.inverse_power = {{1, [](double x) { return x; }, 3}}};
  const Term sampled{.general = [](std::span<const double> x) { return std::pow(1 + x[0] + x[1] + x[2], -3); }};
  for (const Term& term : {power, sampled}) {
    Solver solver(world(), {.dim = 3, .rhs = {{term}}, .reaction = 1, .sides = {{0, 1, {neumann, neumann}}}},
                  {.method = Method::galerkin});
    (void)solve_to_end(solver);
    Adjoint adjoint(solver, {{Term{}}});
    const Interval integral = adjoint.enclosure(finish(adjoint)).interval;
    EXPECT_LE(integral.lower.value(), std::log(32.0 / 27) / 2);
    EXPECT_GE(integral.upper.value(), std::log(32.0 / 27) / 2);
    EXPECT_LT((integral.upper - integral.lower).value(), 1e-6);
  }
}

TEST(Source, ASampledFunctionKeepsASmallDisc) {
  // With Neumann faces and unit reaction, u has the integral of f.
  const Term disc{
      .general = [](std::span<const double> x) { return std::hypot(x[0] - 0.64, x[1] - 0.64) < 0.06 ? 100.0 : 0.0; }};
  Solver solver(
      world(),
      {.dim = 2, .rhs = {{Term{.coefficient = 20}, disc}}, .reaction = 1, .sides = {{0, 1, {neumann, neumann}}}},
      {.tolerance = 0.3, .method = Method::galerkin});
  EXPECT_NEAR(solve_to_end(solver).integral.value(), 20 + 0.36 * pi, 0.4);
  const Term nowhere{.general = [](std::span<const double> x) { return x[0] == x[1] + 1 ? 1.0 : 0.0; }};
  EXPECT_THROW(Solver(world(), {.dim = 2, .rhs = {{nowhere}}}, {}), Error);
}

TEST(Coefficients, ANearlySingularProblemIsNotCertifiedBeyondRounding) {
  for (const double reaction : {1e-24, 1e-300}) {
    Problem problem = poisson(2);
    problem.reaction = reaction;
    problem.sides = {{0, 1, {neumann, neumann}}};
    Solver solver(world(), problem, {.method = Method::galerkin});
    const Outcome outcome = solve_to_end(solver);
    EXPECT_EQ(outcome.reason, StopReason::rounding_floor);
    EXPECT_GT(outcome.error_upper, 1e-3);
    EXPECT_TRUE(outcome.energy.lower < 1 / reaction && 1 / reaction < outcome.energy.upper);
  }
}

TEST(Coefficients, AWideRangeIsSolvedByGalerkinAndRefusedByRichardson) {
  // With u(0) = 0 and no flux at 1, the energy is the integral of (1 - x)^2 exp(-16 x).
  Problem problem = poisson(1);
  problem.weight = [](double x) { return std::exp(8 * x); };
  problem.sides = {{0, 1, {dirichlet, neumann}}};
  Solver solver(world(), problem, {.method = Method::galerkin});
  const Outcome outcome = solve_to_end(solver);
  const double energy = (256 - 32 + 2 - 2 * std::exp(-16)) / 4096;
  EXPECT_EQ(outcome.reason, StopReason::converged);
  EXPECT_TRUE(outcome.energy.lower < energy && energy < outcome.energy.upper);
  EXPECT_THROW(Solver(world(), problem, {}), Error);
}

TEST(Coefficients, AWideRangeCostsGalerkinFewIterations) {
  for (const double rate : {4.0, 6.0, 8.0}) {
    Problem problem = poisson(3);
    problem.weight = [rate](double x) { return std::exp(rate * x); };
    problem.sides = {{0, 1, {dirichlet, neumann}}};
    Solver solver(world(), problem, {.method = Method::galerkin, .max_iterations = 7});
    EXPECT_EQ(solve_to_end(solver).reason, StopReason::converged);
  }
}

TEST(Galerkin, CertifiesAFluxBesideAFixedFaceTo1e8) {
  // The flux 1 is the sum of 4 sin(k y) / k over k = pi, 3 pi, ..., and each term gives sinh(k x) / (k cosh(k)).
  double energy = 0;
  for (int n = 9'999'999; n > 0; n -= 2) energy += 8 * std::tanh(n * pi) / std::pow(n * pi, 3);
  Solver solver(world(), {.dim = 2, .sides = {{0, 1, {dirichlet, neumann}, {0, 1}}, {}}},
                {.tolerance = 1e-8, .method = Method::galerkin});
  const Outcome outcome = solve_to_end(solver);
  EXPECT_EQ(outcome.reason, StopReason::converged);
  EXPECT_TRUE(outcome.energy.lower < energy && energy < outcome.energy.upper);
}

TEST(PaperPreset, HalvesTheErrorWithEachOuterStep) {
  const Tree tree(world(), 2, TreeShape::balanced);
  const ValidProblem valid = validate(poisson(2));
  const Operator op(tree, form_of(valid), 1e-12);
  const WaveletOperator wavelets(op, 1e-12);
  const Load load = make_load(op, valid.problem, valid.problem.rhs, 1e-12);
  const Settings fine{.tolerance = 1e-5};
  Iteration exact(op, &wavelets, load, fine);
  while (!exact.stop_reason()) exact.advance();
  const Settings settings{.tolerance = 1e-5, .preset = Preset::paper};
  Iteration iteration(op, &wavelets, load, settings);
  const ScaledSystem system(wavelets, InverseRoot::from_theorem(0.1, wavelets.floor()));
  const auto own = [&] { return std::get<PaperState>(iteration.state().method); };
  double bound = own().outer_error;
  while (!iteration.stop_reason() && own().outer < 4) {
    iteration.advance();
    if (own().inner > 0) continue;
    bound /= 2;
    EXPECT_EQ(own().outer_error, bound);
    // The iterate's error in l2 is at most that of its L2 coefficients in |S .|, over 1 - delta.
    const HTensor function = system.recover(own().iterate->tensor, 1e-3 * bound).tensor;
    const HTensor error = orthogonalise(BlockTensor(function) + BlockTensor(exact.state().best->tensor, -1));
    EXPECT_LE(energy_profile(error, wavelets.scaling()).norm / (1 - system.delta()), bound);
  }
  EXPECT_GE(own().outer, 4);
}

TEST(PaperPreset, EndsWithAnInnerIterateThatMeetsTheTolerance) {
  Solver solver(world(), poisson(8), {.tolerance = 0.15, .preset = Preset::paper, .tree = TreeShape::linear});
  const Outcome outcome = solve_to_end(solver);
  EXPECT_EQ(outcome.reason, StopReason::converged);
  EXPECT_LE(outcome.error_upper, 0.15);
  EXPECT_EQ(solver.history().back().outer, 1);
}

TEST(PaperPreset, StopsOnceTheLimitOnRanksEndsItsGains) {
  Solver solver(world(), poisson(2), {.tolerance = 1e-3, .preset = Preset::paper, .max_rank = 1});
  const Outcome outcome = solve_to_end(solver);
  EXPECT_EQ(outcome.reason, StopReason::max_rank);
  EXPECT_EQ(outcome.max_rank, 1);
  EXPECT_LE(outcome.error_upper, std::ranges::min(solver.history(), {}, &Progress::error_upper).error_upper);
}

TEST(PaperPreset, KeepsTheIterateThatMeetsTheLimitOnRanks) {
  Solver solver(world(), poisson(3), {.tolerance = 0.2, .preset = Preset::paper, .max_rank = 1});
  EXPECT_LT(solve_to_end(solver).error_upper, 0.2);
}

TEST(Richardson, KeepsTheRanksOfItsIteratesNearTheResultsOnALongChain) {
  Solver solver(world(), poisson(64), {.tolerance = 1e-2, .tree = TreeShape::linear});
  const Outcome outcome = solve_to_end(solver);
  EXPECT_EQ(outcome.reason, StopReason::converged);
  EXPECT_LE(solver.history().back().max_rank, outcome.max_rank + 4);
}

TEST(Richardson, KeepsACertifiedResultWhenMemoryEndsItsReduction) {
  const Settings settings{.tolerance = 5e-3};
  Solver whole(world(), poisson(3), settings);
  std::int64_t polls = 0;
  for (std::int64_t last = 0; !whole.step([&] { return ++last < 0; }); polls = std::exchange(last, 0)) continue;

  polls = 19 * polls / 20;  // of those in the last iteration
  Solver starved(world(), poisson(3), settings);
  while (starved.history().size() + 1 < whole.history().size()) (void)starved.step({});
  EXPECT_EQ(starved.step([&] { return world().is_coordinator() && --polls == 0 ? throw std::bad_alloc() : false; }),
            std::nullopt);
  EXPECT_EQ(starved.step({}), StopReason::converged);
}

TEST(Galerkin, EndsWhenTheToleranceIsWithinRoundingOfABound) {
  Settings settings{.tolerance = 1e-4, .method = Method::galerkin, .max_rank = 2, .max_iterations = 20};
  Solver probe(world(), poisson(2), settings);
  const double reached = solve_to_end(probe).error_upper;
  for (int k = -6; k <= 12; ++k) {
    settings.tolerance = reached * (1 + 1e-3 * k);
    Solver solver(world(), poisson(2), settings);
    EXPECT_NE(solve_to_end(solver).reason, StopReason::max_iterations);
  }
}

TEST(Source, AStoredSolutionIsARightHandSideAndVerifies) {
  const Settings settings{.tolerance = 1e-6, .method = Method::galerkin};
  Solver first(world(), {.dim = 3, .rhs = {{{.product = sine}}}}, settings);
  const Outcome outcome = solve_to_end(first);
  EXPECT_LE(first.verify(outcome.function).value_or(ErrorBounds{1, 1}).upper, 1.02 * outcome.error_upper);
  StoredFunction doubled = outcome.function;
  doubled.factor = doubled.factor * 2;
  const ErrorBounds wrong = first.verify(doubled).value_or(ErrorBounds{});
  EXPECT_TRUE(wrong.lower <= 1 && 1 <= wrong.upper && wrong.lower > 0.4);

  Solver second(world(), {.dim = 3, .rhs = {.stored = doubled}}, settings);
  EXPECT_NEAR((solve_to_end(second).integral / outcome.integral).value() * 3 * square(pi), 2, 1e-5);
}

}  // namespace
}  // namespace htwave
