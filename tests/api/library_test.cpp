#include <cfenv>
#include <cmath>
#include <numbers>
#include <stdexcept>

#include "api/run_loop.hpp"
#include "core/counters.hpp"
#include "core/fail.hpp"
#include "htwave/htwave.hpp"
#include "io/stored_function.hpp"
#include "io/stored_times.hpp"
#include "solver/adjoint.hpp"
#include "specification/job_description.hpp"
#include "support/scratch_folder.hpp"

namespace htwave {
namespace {

using Library = ScratchFolder;
using Loop = ScratchFolder;
using std::numbers::pi;

/// Its solution is the product of sin(pi x_i).
Problem sines(int dim) {
  return {.dim = dim,
          .rhs = {.terms = {{.coefficient = dim * pi * pi, .product = [](double x) { return std::sin(pi * x); }}}}};
}

Problem poisson(int dim) { return {.dim = dim, .rhs = {.terms = {Term{}}}}; }

void expect_encloses(const Interval& interval, double exact) {
  EXPECT_LE(interval.lower.value(), exact * (1 + 1e-14));
  EXPECT_GE(interval.upper.value(), exact * (1 - 1e-14));
  EXPECT_LT((interval.upper - interval.lower).value(), 1e-4 * exact);
}

// With u(0) = 0 and a unit flux at the other end, the energy is the integral of 1 / k.
TEST_F(Library, ATableIsACoefficient) {
  Problem problem{.dim = 1, .sides = {{.boundary = {Boundary::dirichlet, Boundary::neumann}, .flux = {0, 1}}}};
  const DataTable layers{{{0, 0.3, 1}}, {2, 5}, Interpolation::constant};
  problem.conductivity = {tabulated(problem, "k(x1)", {{"k", layers}})};
  expect_encloses(solve(MPI_COMM_WORLD, problem).energy(), 0.3 / 2 + 0.7 / 5);
  EXPECT_TRUE(fails(Error::Kind::input, "smaller than the box", [&] {
    static_cast<void>(tabulated(problem, "k(2*x1)", {{"k", layers}}));
  }));
}

// With a unit flux, the energy is the integral of the mean of 1 / k.
TEST_F(Library, AConductivityMayBeAnExponential) {
  const auto itself = [](double p) { return p; };
  const Problem problem{.dim = 1,
                        .sides = {{.boundary = {Boundary::dirichlet, Boundary::neumann}, .flux = {0, 1}}},
                        .parameters = 1,
                        .exponent = {{{{.factors = {{0, [](double x) { return std::sqrt(1 + x); }}}}}, 0, itself}},
                        .distributions = {Distribution::normal(0, 1)}};
  const Settings settings{.tolerance = 1e-3, .method = Method::galerkin, .tree = TreeShape::linear};
  expect_encloses(solve(MPI_COMM_WORLD, problem, settings).energy(), 2 * (std::exp(1.0) - std::exp(0.5)));
}

TEST_F(Library, ParametersHaveTheirDistributions) {
  const auto itself = [](double p) { return p; };
  Problem problem{.dim = 1,
                  .rhs = {{{.factors = {{1, itself}, {2, itself}}}}},
                  .parameters = 2,
                  .distributions = {Distribution::normal(3, 1), Distribution::beta(2, 3)}};
  const Settings settings{.tolerance = 1e-6, .method = Method::galerkin};
  const Result u = solve(MPI_COMM_WORLD, problem, settings);
  expect_encloses(u.energy(), 10 * 0.2 / 12);
  expect_encloses(u.standard_deviation({{Term{}}}), std::sqrt(10 * 0.2 - 1.2 * 1.2) / 12);
  EXPECT_NEAR(u.integral().value(), 1.2 / 12, 1e-7);
  problem.distributions = {Distribution::uniform(1, 0)};
  EXPECT_THROW(static_cast<void>(solve(MPI_COMM_WORLD, problem, settings)), Error);
}

// With the ambient value a = 3 + p1 + p2 / 2 and h = 1, u = a x / 2.
TEST_F(Library, FacesHaveMeansDeviationsAndIndices) {
  const auto same = [](double p) { return p; };
  Problem problem{
      .dim = 1, .sides = {{.boundary = {Boundary::dirichlet, Boundary::robin}, .robin = {0, 1}}}, .parameters = 2};
  problem.ambient = {{{{.coefficient = 3}, {.factors = {{1, same}}}, {.coefficient = 0.5, .factors = {{2, same}}}}}};
  const Result u = solve(MPI_COMM_WORLD, problem, {.tolerance = 1e-6, .method = Method::galerkin});
  for (const Statistics& half : {u.flux({0, 1}), u.face_mean({0, 1}), u.statistics({{{.coefficient = 2}}})}) {
    expect_encloses(half.mean, 1.5);
    expect_encloses(half.deviation.value_or(Interval{}), std::sqrt(1.25 / 3) / 2);
    expect_encloses(half.sobol.value_or(SobolIndices{}).first.at(0), 0.8);
    expect_encloses(half.sobol.value_or(SobolIndices{}).total.at(1), 0.2);
  }
  EXPECT_THROW(static_cast<void>(u.flux({1, 0})), Error);
}

// The variance is so small that all three solves are needed.
TEST_F(Loop, TheSolvesOfAQuantityContinueFromAnyStep) {
  const Specification texts{.dim = 1, .conductivity = "1+0.01*p1*cos(19*x1)+0.003*p2*x1", .parameters = "2"};
  Definitions definitions;
  const Problem problem = make_problem(texts, definitions);
  const Settings settings{.tolerance = 1e-3, .method = Method::galerkin};
  const Source density{{Term{}}};
  Solver solver(comm, problem, settings);
  while (!solver.step({})) continue;
  Adjoint adjoint(solver, density, Detail::indices);
  std::vector<std::array<StateRecord, 2>> states;
  while (!adjoint.step({})) states.push_back({solver.record(), adjoint.record()});
  EXPECT_TRUE(solver.record().tensors.contains("sharper.best"));
  EXPECT_TRUE(adjoint.record().tensors.contains("variance.best"));
  const Interval whole = adjoint.enclosure(StopReason::converged).deviation.value_or(Interval{});
  for (const auto& [primal, running] : states) {
    Solver again(comm, problem, settings);
    again.restore(primal);
    Adjoint rest(again, density, Detail::indices);
    rest.restore(running);
    while (!rest.step({})) continue;
    EXPECT_EQ(rest.history().size(), states.size());
    const Interval pieces = rest.enclosure(StopReason::converged).deviation.value_or(Interval{});
    EXPECT_EQ(pieces.lower.value(), whole.lower.value());
    EXPECT_EQ(pieces.upper.value(), whole.upper.value());
  }
}

TEST_F(Library, AnEvolutionGivesEachOfItsTimes) {
  constexpr double tolerance = 5e-5;
  Problem problem{.dim = 3};
  problem.evolution = {
      .initial = {{{.product = [](double x) { return std::sin(pi * x); }}}}, .until = 0.1, .times = {0.05}};
  const auto amplitude = [](double t) { return std::exp(-3 * pi * pi * t); };
  std::optional<Result> u = evolve(MPI_COMM_WORLD, problem, {.tolerance = tolerance}, {{{Term{}}}});
  EXPECT_EQ(u->reason(), StopReason::converged);
  EXPECT_EQ(u->times(), (Vector{0.05, 0.1}));
  EXPECT_TRUE(u->proven());
  EXPECT_EQ(u->norm_weight(), "1");
  EXPECT_GE(u->growth_rate(), -3 * pi * pi);
  EXPECT_LE(u->error_upper(), tolerance);
  expect_encloses(u->quantities().at(0), amplitude(0.1) * std::pow(2 / pi, 3));
  EXPECT_THROW(static_cast<void>(u->at(0.07)), Error);
  EXPECT_THROW(static_cast<void>(u->quantity({{Term{}}})), Error);
  u->write(folder / "u.h5");
  EXPECT_EQ(read_times(hdf5::Group::open(folder / "u.h5")).size(), 2U);

  const Result half = u->at(0.05);
  u.reset();
  EXPECT_EQ(half.times(), Vector{0.05});
  EXPECT_LE(half.error_estimate(), half.error_upper());
  expect_encloses(half.quantities().at(0), amplitude(0.05) * std::pow(2 / pi, 3));
  EXPECT_FALSE(half.deviations().at(0) || half.sobol().at(0));
  EXPECT_NEAR(half.value(Vector(3, 0.5)).value(), amplitude(0.05), 10 * tolerance * amplitude(0.05));
  EXPECT_NEAR(half.values(Vector(3, 0.5))[0].value(), amplitude(0.05), 10 * tolerance * amplitude(0.05));
  EXPECT_THROW(half.write(folder / "half.h5"), Error);

  problem.evolution = {.initial = {.stored = half.function()}, .until = 0.05};
  const double integral = amplitude(0.1) * std::pow(2 / pi, 3);
  EXPECT_NEAR(evolve(MPI_COMM_WORLD, problem, {.tolerance = tolerance}).integral().value(), integral,
              3 * tolerance * integral);
}

TEST_F(Library, APreparedProblemTakesResultsAndFilesAsLoads) {
  const Settings settings{.tolerance = 1e-6, .method = Method::galerkin};
  const Result first = solve(MPI_COMM_WORLD, sines(3), settings);
  first.write(folder / "u.h5");
  PreparedProblem laplace(MPI_COMM_WORLD, {.dim = 3}, settings);
  const Result second = laplace.solve({.stored = read_function(folder / "u.h5")});
  const Result third = laplace.solve({.stored = second.function()});
  EXPECT_EQ(third.history().size(), 1U);
  const double factor = 1 / square(3 * pi * pi);
  const Vector points{0.5, 0.5, 0.5, 0.5, 0, 0.5};
  EXPECT_NEAR(third.values(points)[0].value(), factor, 1e-5 * factor);
  EXPECT_NEAR(third.gradients(points)[4].value(), pi * factor, 1e-3 * factor);
  EXPECT_NEAR(third.point_value(Vector(3, 0.5)).value.value(), factor, 1e-5 * factor);
  EXPECT_TRUE(laplace.solve(sines(3).rhs, {.first_guess = first.function()}).history().empty());
}

TEST_F(Library, AStopKeepsTheBestResultAndACheckpointContinues) {
  PreparedProblem laplace(MPI_COMM_WORLD, {.dim = 3}, {.tolerance = 1e-2});
  int iterations = 0;
  Control control{[&](const Progress&) { ++iterations; }, [&] { return iterations >= 4; }, folder / "c.h5"};
  const Result stopped = laplace.solve(poisson(3).rhs, control);
  EXPECT_EQ(stopped.reason(), StopReason::interrupted);
  EXPECT_LT(stopped.error_upper(), 1);
  iterations = 0;
  control.stop_requested = {};
  const Result whole = laplace.solve(poisson(3).rhs, control);
  EXPECT_EQ(whole.reason(), StopReason::converged);
  EXPECT_EQ(comm.max(iterations) + 4, static_cast<double>(whole.history().size()));
}

TEST_F(Library, EnclosesEigenvalues) {
  const std::vector<Eigenvalue> levels = eigen(MPI_COMM_WORLD, {.dim = 5}, 2).eigenvalues();
  expect_encloses({levels.at(1).lower, levels.at(1).upper}, 8 * pi * pi);
  EXPECT_TRUE(
      fails(Error::Kind::input, "right-hand side", [&] { static_cast<void>(eigen(MPI_COMM_WORLD, poisson(2), 1)); }));
  EXPECT_EQ(fmt::format("{}.{}.{}", HTWAVE_VERSION_MAJOR, HTWAVE_VERSION_MINOR, HTWAVE_VERSION_PATCH), HTWAVE_VERSION);
}

// The states are 2 sin(pi x) sin(pi y / 2) / sqrt(2), and the same with sin(pi y).
TEST_F(Library, AssignsStatesAndEstimatesMatrices) {
  const Result levels = eigen(MPI_COMM_WORLD, {.dim = 2, .sides = {{0, 1}, {0, 2}}}, 2);
  const ProductState& leading = levels.assignments().at(1).at(0);
  EXPECT_EQ(leading.quantum_numbers, std::vector({0, 1}));
  EXPECT_NEAR(leading.weight, 1, 1e-4);
  const std::vector<Vector> y = levels.matrix({Term{.factors = {{1, [](double t) { return t; }}}}});
  EXPECT_NEAR(y.at(1).at(1), 1, 1e-4);
  EXPECT_NEAR(std::abs(y.at(0).at(1)), 32 / (9 * pi * pi), 1e-4);
  const Term beyond{.factors = {{2, [](double t) { return t; }}}};
  EXPECT_TRUE(fails(Error::Kind::input, "--quantity", [&] { static_cast<void>(levels.matrix({beyond})); }));
}

// The normal modes of this chain of oscillators have the frequencies sqrt(1 + cos(k pi / 7) / 2).
TEST_F(Library, AStoppedEigenRunCertifiesItsNewestIterate) {
  constexpr int dim = 6;
  Problem chain{.dim = dim, .potential = [](double x) { return x * x; }, .sides = {{-8, 8}}};
  const auto same = [](double x) { return x; };
  double exact = 0;
  for (int i = 0; i < dim; ++i) {
    if (i > 0) chain.interaction.push_back({{Term{.coefficient = 0.5, .factors = {{i - 1, same}, {i, same}}}}});
    exact += std::sqrt(1 + std::cos((i + 1) * pi / (dim + 1)) / 2);
  }
  bool is_ahead = false;
  const Result stopped = eigen(
      MPI_COMM_WORLD, chain, 1, {.tolerance = 1e-9, .tree = TreeShape::linear},
      {.observer = [&](const Progress& row) { is_ahead = row.iteration > 2 && row.error_upper > 100 * row.estimate; },
       .stop_requested = [&] { return is_ahead; }});
  EXPECT_EQ(stopped.reason(), StopReason::interrupted);
  EXPECT_LT(stopped.error_upper(), stopped.history().back().error_upper / 10);
  expect_encloses({stopped.eigenvalues().at(0).lower, stopped.eigenvalues().at(0).upper}, exact);
}

TEST_F(Library, SolvesSilentlyAndAnswersQuestions) {
  std::size_t observed = 0;
  testing::internal::CaptureStdout();
  const Result u = solve(MPI_COMM_WORLD, sines(3), {.tolerance = 1e-3}, [&](const Progress&) { ++observed; });
  EXPECT_EQ(testing::internal::GetCapturedStdout(), "");
  EXPECT_EQ(u.reason(), StopReason::converged);
  EXPECT_LE(u.error_lower(), u.error_upper());
  EXPECT_LE(u.error_upper(), 1e-3);
  EXPECT_EQ(observed, comm.is_coordinator() ? u.history().size() : 0);
  const double integral = std::pow(2 / pi, 3);
  EXPECT_NEAR(u.integral().value(), integral, 2e-3 * integral);
  expect_encloses(u.energy(), 3 * pi * pi / 8);
  expect_encloses(u.quantity({.terms = {Term{}}}), integral);
  EXPECT_NEAR(u.value(Vector{0.5, 0.25, 1.0 / 6}).value(), std::sqrt(0.125), 1e-3);
  EXPECT_NEAR(u.value(Vector{0.5, 1, 0}).value(), 0, 1e-12);
  EXPECT_TRUE(fails(Error::Kind::input, "outside", [&] { static_cast<void>(u.value(Vector{0.5, 0.5, 1.5})); }));
  EXPECT_TRUE(fails(Error::Kind::input, "coordinates", [&] { static_cast<void>(u.value(Vector{0.5})); }));

  u.write(folder / "u.h5");
  EXPECT_EQ(open_stored_function((folder / "u.h5").string()).children.size(), 5);
  EXPECT_TRUE(fails(Error::Kind::file, "missing/u.h5", [&] { u.write(folder / "missing/u.h5"); }));
}

TEST_F(Library, GroupsSolveDifferentProblemsSideBySide) {
  const int dim = comm.is_coordinator() ? 1 : 2;
  const Communicator group = comm.is_coordinator() ? comm.range(0, 1) : comm.range(1, comm.size());
  const Result u = solve(group.handle(), sines(dim));
  EXPECT_NEAR(u.value(Vector(dim, 0.25)).value(), std::pow(0.5, dim / 2.0), 1e-3);
}

TEST_F(Library, FailuresAreThrownOnAllProcesses) {
  EXPECT_TRUE(fails(Error::Kind::input, "dim", [] { static_cast<void>(solve(MPI_COMM_WORLD, {})); }));
  EXPECT_TRUE(fails(Error::Kind::input, "MPI_COMM_NULL", [] { static_cast<void>(solve(MPI_COMM_NULL, sines(2))); }));
  const Observer impatient = [](const Progress&) { throw std::runtime_error("enough"); };
  EXPECT_TRUE(fails(Error::Kind::internal, "enough",
                    [&] { static_cast<void>(solve(MPI_COMM_WORLD, sines(2), {}, impatient)); }));
}

TEST_F(Library, AnErrorKnowsItsOption) {
  const auto option = [](const auto& work) { return option_of(failure_of(work).value_or(Error({}, "--none"))); };
  EXPECT_EQ(option([] { return solve(MPI_COMM_WORLD, sines(2), {.max_rank = 0}); }), "max-rank");
  EXPECT_EQ(option([] { return solve(MPI_COMM_WORLD, {.dim = 2, .sides = {{1, 0}}}); }), "box");
  EXPECT_EQ(option([] { return eigen(MPI_COMM_WORLD, {.dim = 2}, 0); }), "count");
  EXPECT_EQ(option([] { return eigen(MPI_COMM_WORLD, {.dim = 2}, 1, {}, {.first_guess = StoredFunction{}}); }),
            "first-guess");
  EXPECT_EQ(option([] { return solve(MPI_COMM_NULL, sines(2)); }), "");
}

TEST_F(Library, RefusesProblemsThatDifferBetweenProcesses) {
  if (comm.size() == 1) return;
  EXPECT_TRUE(fails(Error::Kind::input, "different problems",
                    [&] { static_cast<void>(solve(MPI_COMM_WORLD, sines(comm.is_coordinator() ? 2 : 3))); }));
}

TEST_F(Library, EigenvaluesHaveNoQuantitiesAndNoPointValues) {
  const Result level = eigen(MPI_COMM_WORLD, {.dim = 1}, 1);
  EXPECT_TRUE(fails(Error::Kind::input, "one of eigenvalues", [&] { static_cast<void>(level.quantity({{Term{}}})); }));
  EXPECT_TRUE(
      fails(Error::Kind::input, "one of eigenvalues", [&] { static_cast<void>(level.point_value(Vector{0.5})); }));
}

TEST_F(Library, DataGetTheChecksOfTextsAndFiles) {
  const auto refuses = [](const char* words, const Problem& problem, const Control& control = {}) {
    Problem plain = problem;
    plain.rhs = {};
    return fails(Error::Kind::input, words,
                 [&] { static_cast<void>(PreparedProblem(MPI_COMM_WORLD, plain).solve(problem.rhs, control)); });
  };
  const Side open_above{.boundary = {Boundary::dirichlet, Boundary::neumann}};
  EXPECT_TRUE(refuses("no N face", {.dim = 2, .fluxes = {{{Term{}}}}}));
  EXPECT_TRUE(refuses("no N face", {.dim = 2, .sides = {open_above}, .fluxes = {{{Term{}}, 1, 0}}}));
  EXPECT_TRUE(refuses("is empty", {.dim = 2, .interaction = {{{Term{}}, 2, 1}}}));
  EXPECT_TRUE(refuses("checkpoint-every", poisson(2), {.checkpoint_every = NAN}));
  for (const StoredNode& leaf : {StoredNode{{1, 1, 1}, {NAN}, {0, 1}}, StoredNode{{1, 9, 1}, {1}, {0, 1}},
                                 StoredNode{{1, 1, 1}, {1}, {}}, StoredNode{{2, 1, 1}, {1, 1}, {0, 2, 1}}}) {
    const StoredFunction function{{{-1, 0}}, [&](int) { return leaf; }};
    EXPECT_TRUE(refuses("node 0", {.dim = 1, .rhs = {.stored = function}}));
    EXPECT_TRUE(refuses("node 0", poisson(1), {.first_guess = function}));
  }
}

TEST_F(Library, TheProgramsRoundingModeChangesNoBitAndIsKept) {
  const Result plain = solve(MPI_COMM_WORLD, sines(2));
  const Problem problem = sines(2);
  std::fesetround(FE_UPWARD);
  const Result other = solve(MPI_COMM_WORLD, problem, {}, [](const Progress&) { std::fesetround(FE_DOWNWARD); });
  EXPECT_EQ(std::fegetround(), FE_UPWARD);
  std::fesetround(FE_TONEAREST);
  EXPECT_EQ(other.error_upper(), plain.error_upper());
  EXPECT_EQ(other.energy().lower.value(), plain.energy().lower.value());

  Problem careless = poisson(2);
  careless.potential = [](double x) {
    std::fesetround(FE_TOWARDZERO);
    return x;
  };
  EXPECT_TRUE(
      fails(Error::Kind::internal, "rounding mode", [&] { static_cast<void>(solve(MPI_COMM_WORLD, careless)); }));
  EXPECT_EQ(std::fegetround(), FE_TONEAREST);
}

TEST(JobDefaults, AreThoseOfThePublicHeader) {
  EXPECT_EQ(default_job(Goal::solve, FrontEnd::command).checkpoint_every, Control{}.checkpoint_every);
}

TEST(Prediction, FollowsGrowthWithinBounds) {
  EXPECT_EQ(predict_duration({}), 0);
  EXPECT_EQ(predict_duration(Vector{5}), 5);
  EXPECT_EQ(predict_duration(Vector{9, 2, 4}), 8);
  EXPECT_EQ(predict_duration(Vector{8, 4}), 4);
  EXPECT_EQ(predict_duration(Vector{0.01, 4}), 12);
}

TEST_F(Loop, OnlyTheCoordinatorsClockCounts) {
  Solver solver(comm, poisson(3), {.max_iterations = 3});
  int saves = 0;
  RunControl control{.save = [&] { ++saves; }};
  if (comm.is_coordinator()) {
    control.save_every = 0;
  } else {
    control.deadline = now();
  }
  EXPECT_EQ(RunLoop(comm, control).run(solver), StopReason::max_iterations);
  EXPECT_EQ(saves, 3);
}

TEST_F(Loop, RequestOnOneProcessAbandonsTheIterationOnAll) {
  Solver solver(comm, poisson(3), {});
  int polls = 0;
  const auto stop_requested = [&] {
    return comm.rank() == comm.size() - 1 && solver.history().size() == 1 && ++polls > 3;
  };
  EXPECT_EQ(RunLoop(comm, {.stop_requested = stop_requested}).run(solver), StopReason::interrupted);
  EXPECT_EQ(solver.history().size(), 1);
}

}  // namespace
}  // namespace htwave
