// The proofs of docs/eigenvalue-proofs.md, each on drawn problems: no floor may exceed its eigenvalue. These are known
// exactly, or bounded from above by Ritz values.
#include <fmt/format.h>
#include <gtest/gtest.h>

#include <cmath>
#include <numbers>
#include <random>

#include "algebra/formula.hpp"
#include "certify/cell_count.hpp"
#include "certify/minorant_halves.hpp"
#include "certify/normal_modes.hpp"
#include "formula/curvature.hpp"
#include "linalg/band_inertia.hpp"
#include "linalg/factorisations.hpp"
#include "property/draws.hpp"
#include "solver/convex_floor.hpp"
#include "solver/eigen_solver.hpp"
#include "specification/diffusion.hpp"
#include "specification/specification.hpp"

namespace htwave {
namespace {

class FloorDraw {
 public:
  explicit FloorDraw(int seed) : random_(seed) {}
  double operator()(double lower, double upper) { return std::uniform_real_distribution(lower, upper)(random_); }
  /// With a number from -1 to 1 for each #, and one from 0 to 1 for each @.
  std::string filled(std::string_view pattern) {
    std::string text;
    for (const char c : pattern)
      text += c == '#' || c == '@' ? fmt::format("({:.3f})", (*this)(c == '#' ? -1 : 0, 1)) : std::string(1, c);
    return text;
  }
  std::string one_of(std::initializer_list<std::string_view> patterns) {
    return filled(patterns.begin()[random_() % patterns.size()]);
  }

 private:
  std::mt19937 random_;
};

void for_floor_draws(int quick, const std::function<void(int seed, FloorDraw&)>& check) {
  const int first = from_environment("HTWAVE_FIRST_DRAW", 0);
  for (int seed = first; seed < first + from_environment("HTWAVE_DRAWS", quick); ++seed) {
    SCOPED_TRACE(fmt::format("draw {}", seed));
    FloorDraw draw(seed);
    EXPECT_NO_THROW(check(seed, draw));
  }
}

struct FloorProblem {
  int dim = 0;
  std::string diffusion = "1";
  std::string reaction = "0";
  std::string potential = "0";
  std::string box{};
  std::string boundary = "DD";
  std::string robin{};
  std::string interaction{};
  std::string conductivity{};
  std::string capacity{};
};

ValidProblem valid_problem_of(const FloorProblem& given) {
  Definitions definitions;
  const Specification text{
      .dim = given.dim,
      .diffusion_entries = parse_diffusion(given.diffusion, {.dim = given.dim, .definitions = &definitions}),
      .rhs = "0",
      .reaction = given.reaction,
      .potential = given.potential,
      .box = given.box,
      .boundary = given.boundary,
      .conductivity = given.conductivity,
      .interaction = given.interaction,
      .robin = given.robin,
      .capacity = given.capacity};
  return validate(make_problem(text, definitions));
}

Vector ritz_values(const Problem& problem, int count, double tolerance) {
  const Communicator comm(MPI_COMM_WORLD);
  EigenSolver solver(comm, problem, count, {.tolerance = tolerance, .max_iterations = 8}, {.tree = true}, {},
                     -HUGE_VAL);
  std::optional<StopReason> reason;
  while (!reason) reason = solver.step({});
  Vector values;
  for (const Eigenvalue& eigenvalue : solver.outcome(*reason).eigenvalues) values.push_back(eigenvalue.upper);
  return values;
}

TEST(Floors, ABandMatrixHasItsNegativeEigenvaluesCounted) {
  for_floor_draws(20, [](int seed, FloorDraw& draw) {
    const Size size = 1 + seed * 7 % 110;
    const Size bandwidth = seed * 5 % 40;
    SparseBand band{Vector(size), Vector(size, 4.0)};
    Matrix dense(size, size);
    for (Size j = 0; j < size; ++j) {
      dense(j, j) = band.diagonal[j] = draw(-1, 4);
      for (Size i = std::max<Size>(j - bandwidth, 0); i < j; i += 3) {
        dense(i, j) = dense(j, i) = draw(-1, 1);
        band.above.push_back({i, j, dense(i, j)});
      }
    }
    const Size negatives = std::ranges::count_if(eigenvalues(dense), [](double value) { return value <= 0; });
    EXPECT_EQ(most_negative_eigenvalues(band, size), negatives);
    EXPECT_EQ(most_negative_eigenvalues(band, negatives - 1), std::nullopt);
  });
  // Without pivoting, rounding would decide the last sign.
  EXPECT_NE(most_negative_eigenvalues({{0, 1, 1}, {0, 1, 1}, {{0, 1, 1}, {0, 2, 1}}}, 3), 0);
}

TEST(Floors, CurvatureSeesKinks) {
  const auto of = [](std::string_view text) {
    return least_curvature(parse_formula(text, {.x = true}).expression(), {-2.0, 2.0});
  };
  EXPECT_NEAR(of("x^2+x^4"), 1 - 0x1p-11, 0x1p-11);
  EXPECT_NEAR(of("x^2+cos(x)"), 0.5 - 0x1p-11, 0x1p-11);
  EXPECT_EQ(of("3*x^2+2*abs(x-1)"), 3);
  for (const char* text : {"x^2-abs(x)", "x^2+(x>0)", "min(x^2,(x-1)^2)", "x<0 ? x^2 : x^2-x", "abs(x^2-1)"})
    EXPECT_EQ(of(text), -HUGE_VAL) << text;
}

TEST(Floors, OnlyConvexSummandsAreCalledSo) {
  const auto is_called_convex = [](const char* text) {
    return valid_problem_of({.dim = 2, .box = "-1:1", .interaction = text}).problem.interaction[0].is_convex;
  };
  for (const char* text : {"(x1-2*x2+1)^4", "3*exp(x1-x2)", "(x1^2+x2^2)^2", "-(-cosh(x1+x2))/2", "sum(x^2)^2"})
    EXPECT_TRUE(is_called_convex(text)) << text;
  for (const char* text : {"(x1-x2)^3", "-(x1-x2)^4", "(x1^2+x2^2-1)^2", "(x1*x2)^2", "exp(-(x1-x2)^2)", "(x1^2-x2)^2",
                           "1/exp(x1^2+x2)", "(exp(x1)-exp(x2))^2", "sum(x^2-1)^2", "exp(-2*(x1^2+x2))"})
    EXPECT_FALSE(is_called_convex(text)) << text;
}

FloorProblem drawn_springs(int dim, FloorDraw& draw, bool is_convex) {
  return {.dim = dim,
          .diffusion = draw.one_of({"1", "diag:0.5+0.2*i*@", "tridiag:1,0.3*#"}),
          .reaction = draw.filled("20*#"),
          .potential = is_convex ? draw.one_of({"(1+@)*(x-#)^2+@*x^4", "x^2+cosh(x-#*i/d)", "x^2+@*abs(x)"})
                                 : draw.one_of({"(1+@)*(x-#)^2", "x^2+@*x^4+#*x", "x^2+#*cos(3*x)", "@*x^4+x^4-x^2"}),
          .box = draw.one_of({"-6:6", "-5:8", "-1:4"}),
          .interaction = draw.one_of({"2*@*chain((xi-xj-#)^2)", "@*ring((xi-xj)^2)", "0.2*#*pairs(xi*(xj-#))",
                                      "0.4*#*chain(xi*xj)", "@*sum(x-1)^2"}) +
                         (is_convex ? draw.one_of({"", "", "+0.1*@*exp((x1-x2)/2)+0.01*@*(x2+x3)^4"})
                                    : draw.one_of({"", "", "+0.02*#*x1^2*x2", "+@*x1^2*x2^2"})),
          .conductivity = is_convex ? draw.one_of({"", "0.5+@"}) : draw.one_of({"", "0.5+@", "1+0.1*sin(x1)"})};
}

TEST(Floors, OscillatorsLieBelowTheRitzValues) {
  int close = 0;
  for_floor_draws(12, [&](int seed, FloorDraw& draw) {
    const FloorProblem text = drawn_springs(2 + seed % 2, draw, false);
    SCOPED_TRACE(text.potential + " and " + text.interaction);
    const ValidProblem valid = valid_problem_of(text);
    const Vector values = ritz_values(valid.problem, 4, 1e-3);
    const std::optional<Minorant> minorant = minorant_of(valid);
    ASSERT_TRUE(minorant);
    for (const double excitation : {1, 4}) {
      const std::optional<Oscillator> oscillator = Oscillator::below(*minorant, excitation);
      if (!oscillator) continue;
      const Vector levels = oscillator->excitations(4);
      const double ground = oscillator->proven_ground();
      for (int k = 0; k < 4; ++k) EXPECT_LE(ground + levels[k], values[k]);
      close += excitation == 1 && ground + levels[1] > values[0] ? 1 : 0;
    }
  });
  EXPECT_GE(2 * close, from_environment("HTWAVE_DRAWS", 12));
}

TEST(Floors, AQuadraticPotentialHasItsOwnLevels) {
  // With y = (x1 - 3, x2 - 1), this is 2 y1^2 - 2 y1 y2 + 2 y2^2 - 5. Times the diffusion, its matrix is 6 I.
  const FloorProblem text{.dim = 2,
                          .diffusion = "tridiag:2,1",
                          .potential = "(x-5+2*i)^2",
                          .box = "-9:17",
                          .interaction = "(x1-x2-2)^2-5",
                          .conductivity = "2"};
  const Minorant minorant = minorant_of(valid_problem_of(text)).value();
  const Oscillator oscillator = Oscillator::below(minorant).value();
  const double frequency = std::sqrt(6.0);
  EXPECT_NEAR(oscillator.proven_ground(), 2 * frequency - 5 - 1e-12, 1e-12);
  const Vector quanta{0, 2, 2, 4, 4, 4, 6};
  for (int k = 0; k < 7; ++k) EXPECT_NEAR(oscillator.excitations(7)[k], quanta[k] * frequency - 1e-12, 1e-12);
}

TEST(Floors, HydrogenHasItsShells) {
  const auto floors = [](const char* interaction, const char* boundary = "DD") {
    const std::optional<Minorant> minorant = minorant_of(valid_problem_of(
        {.dim = 3, .diffusion = "diag:i/2", .box = "-9:9", .boundary = boundary, .interaction = interaction}));
    return minorant ? hydrogen_floors(*minorant, 15) : Vector{};
  };
  const Vector found = floors("-2/sqrt(x^2+y^2+z^2)+0.01*z+1/sqrt((x-1)^2+y^2+z^2)");
  const Vector shells{1, 2, 2, 2, 2, 3, 3, 3, 3, 3, 3, 3, 3, 3, 4};
  for (int k = 0; k < 15; ++k) EXPECT_NEAR(found[k], -2 / square(shells[k]) - 0.09 - 1e-4, 1e-4);
  EXPECT_TRUE(floors("-1/sqrt(x^2+y^2+z^2)-1/sqrt((x-1)^2+y^2+z^2)").empty());
  EXPECT_TRUE(floors("x*y", "DN").empty());
}

TEST(Floors, ConvexityBoundsTheSecondEigenvalue) {
  int proofs = 0;
  for_floor_draws(4, [&](int seed, FloorDraw& draw) {
    const FloorProblem text = drawn_springs(3 + seed % 3, draw, true);
    SCOPED_TRACE(text.potential + " and " + text.interaction);
    const ValidProblem valid = valid_problem_of(text);
    const Vector values = ritz_values(valid.problem, 2, 1e-3);
    const Minorant minorant = minorant_of(valid).value();
    // No floor clears the second value, so it goes through all of them.
    const SecondFloor proof = convex_floor({});
    const double first = proof.prove(minorant, values[0]);
    const double last = proof.prove(minorant, values[1]);
    EXPECT_LE(first, last);
    EXPECT_LE(last, values[1]);
    EXPECT_EQ(proof.prove(minorant, values[0]), first);
    proofs += first > values[0] ? 1 : 0;
  });
  EXPECT_GE(2 * proofs, from_environment("HTWAVE_DRAWS", 4));
}

TEST(Floors, ConvexityIsSharpForOscillators) {
  // The springs' lowest mode has the frequency 1, whatever their strength.
  const ValidProblem valid =
      valid_problem_of({.dim = 4, .potential = "(x-1)^2", .box = "-6:7", .interaction = "8*chain((xi-xj)^2)"});
  double second = 2;
  for (int k = 0; k < 4; ++k) second += std::sqrt(1 + 32 * square(std::sin(k * std::numbers::pi / 8)));
  EXPECT_NEAR(convex_floor({}).prove(minorant_of(valid).value(), second), second - 0.05, 0.05);
}

FloorProblem drawn_plane(int seed, FloorDraw& draw) {
  if (seed % 4 == 3) {
    const bool has_pole = seed % 8 == 3;
    return {.dim = 1,
            .potential = draw.filled(has_pole ? "-(1+@)/x+@*x" : "5*#*x^2"),
            .box = has_pole ? "0:12" : "0:1",
            .boundary = has_pole ? "DN" : "ND",
            .conductivity = has_pole ? "" : "x",
            .capacity = has_pole ? draw.one_of({"", "1+@*x"}) : "x"};
  }
  const std::string boundary = draw.one_of({"DD", "NN", "PP", "DN,PP", "PP,RN", "RD,DR"});
  return {.dim = 2,
          .diffusion = draw.one_of({"1", "diag:0.2*i^2", "tridiag:1,0.1*#"}),
          .potential = draw.one_of({"0", "30*#*x^2", "40*#*(x>0.3)"}),
          .box = "0:1,-1:1",
          .boundary = boundary,
          .robin = boundary.find('R') == std::string::npos ? "" : draw.filled("0.1+9*@"),
          .interaction = draw.one_of({"60*#*x1*x2", "30*#*cos(2*pi*(x1-x2))", "-200*@*exp(-50*(x1-@)^2-50*(x2-#)^2)"}),
          .conductivity = draw.one_of({"", "", "1+0.5*#*x1*x2"}),
          .capacity = draw.one_of({"", "", "3+2*#*x1*x2"})};
}

TEST(Floors, CountsMissNoRitzValue) {
  constexpr int levels = 5;
  for_floor_draws(8, [](int seed, FloorDraw& draw) {
    const FloorProblem text = drawn_plane(seed, draw);
    SCOPED_TRACE(text.boundary + ", " + text.potential + " and " + text.interaction);
    const ValidProblem valid = valid_problem_of(text);
    Vector values = ritz_values(valid.problem, levels, 1e-4);
    const Communicator comm(MPI_COMM_WORLD);
    const Tree tree(comm, text.dim, TreeShape::linear);
    const Operator op(tree, form_of(valid, 1e-8, FormUse::eigenvalues), 1e-8);
    for (double& value : values) value = std::ldexp(value, -static_cast<int>(op.exponent())) + op.shift();
    const PlaneCoefficients coefficients(op, valid.correlation.lower);

    PlaneGrid grid{coefficients.side(0), coefficients.side(1)};
    for (int halvings = 1; halvings <= (text.dim == 1 ? 9 : 5); ++halvings) {
      for (int i = 0; i < text.dim; ++i) grid.at(i) = halved(grid.at(i));
      for (int k = 0; k < levels; ++k) EXPECT_FALSE(most_eigenvalues(coefficients, grid, values[k], k)) << halvings;
    }
    int widest = 1;
    for (int k = 2; k < levels; ++k)
      widest = values[k] - values[k - 1] > values[widest] - values[widest - 1] ? k : widest;
    const CountedGap gap = count_in_gap(coefficients, widest, values[widest - 1], values[widest]);
    EXPECT_GT(gap.separation, values[widest - 1]);
    EXPECT_LT(gap.separation, values[widest]);
  });
}

TEST(Floors, ACountNoticesAMissedState) {
  // The levels are 2 + 1, 2 + 3, 6 + 1 and 2 + 5, and so on, for the frequencies 2 and 1 along the diagonals.
  const ValidProblem valid =
      valid_problem_of({.dim = 2, .potential = "x^2", .box = "-7:7", .interaction = "1.5*(x1-x2)^2+0.001*(x1*x2)^2"});
  const Communicator comm(MPI_COMM_WORLD);
  const Tree tree(comm, 2, TreeShape::linear);
  const Operator op(tree, form_of(valid, 1e-8, FormUse::eigenvalues), 1e-8);
  const auto quotients = [&](Vector values) {
    for (double& value : values) value = std::ldexp(value + 0.005, -static_cast<int>(op.exponent())) + op.shift();
    return values;
  };
  const EigenFloors floors(op, valid, 1);
  EXPECT_FALSE(floors.suspects_missed_state(quotients({3, 5})));
  EXPECT_TRUE(floors.suspects_missed_state(quotients({5, 7})));
}

}  // namespace
}  // namespace htwave
