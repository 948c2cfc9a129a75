// Random conductivities, interactions, parameters and faces, with a solution that is chosen first. Its load and its
// boundary data follow from it, and the true error from Gauss quadrature.
#include <fmt/format.h>
#include <gtest/gtest.h>

#include <algorithm>
#include <numbers>
#include <random>

#include "basis/legendre.hpp"
#include "draws.hpp"
#include "evaluation/evaluate.hpp"
#include "solver/adjoint.hpp"
#include "specification/specification.hpp"

namespace htwave {
namespace {

constexpr int quick_wider_draws = 24;
constexpr double quadrature_accuracy = 1e-11;

/// In x1, x2 and one parameter: u = (sin(w1 x1 + s1) + 1/2) (sin(w2 x2 + s2) + 1/2) (1 + spread p).
struct Manufactured {
  std::array<double, 2> waves{};
  std::array<double, 2> phases{};
  double spread = 0;
  std::array<double, 3> slopes{};  // k = 1 + s0 x1 + s1 x1 x2 + s2 p
  double spring = 0;               // U = spring (x1 - x2)^2 + attraction x1 x2
  double attraction = 0;
  double reaction = 0;
  double robin = 0;
  std::array<std::string, 2> faces;

  explicit Manufactured(int seed) {
    std::mt19937 random(seed);
    const auto maybe = [&](double lower, double upper) {
      return random() % 2 == 0 ? 0 : std::uniform_real_distribution(lower, upper)(random);
    };
    for (int i = 0; i < 2; ++i) {
      waves.at(i) = 1 + maybe(0, 8);
      phases.at(i) = maybe(0, 3);
      faces.at(i) = {"DNR"[random() % 3], "DNR"[random() % 3]};
    }
    slopes = {maybe(-0.5, 5), maybe(-0.2, 1), maybe(0, 0.2)};
    spread = slopes[2] != 0 ? 0.3 : 0;
    spring = maybe(0, 30);
    attraction = maybe(-1, 1);
    robin = 0.1 + maybe(0, 100);
    reaction = faces[0] == "DD" ? maybe(-1, 0) : 2;
    if (random() % 4 > 0) return;
    faces[1] = "PP";
    waves[1] = 2 * std::numbers::pi;
    slopes[1] = 0;
  }

  [[nodiscard]] bool has_face(char kind) const { return (faces[0] + faces[1]).find(kind) != std::string::npos; }

  [[nodiscard]] Specification specification() const {
    const std::string p = spread != 0 ? "p1" : "0";
    const auto wave = [&](int i, const char* function) {
      return fmt::format("{}({}*x{}+{})", function, waves.at(i), i + 1, phases.at(i));
    };
    const auto value = [&](int i) { return fmt::format("({}+0.5)", wave(i, "sin")); };
    const std::string size = fmt::format("(1+{}*{})", spread, p);
    const auto slope = [&](int i) {
      return fmt::format("{}*{}*{}*{}", waves.at(i), wave(i, "cos"), value(1 - i), size);
    };
    const auto bend = [&](int i) {
      return fmt::format("{}^2*{}*{}*{}", waves.at(i), wave(i, "sin"), value(1 - i), size);
    };
    const std::string u = fmt::format("{}*{}*{}", value(0), value(1), size);
    Specification given{.dim = 2, .reaction = fmt::format("{}", reaction), .boundary = faces[0] + "," + faces[1]};
    given.parameters = spread != 0 ? "1" : "";
    given.conductivity = fmt::format("1+({})*x1+({})*x1*x2+{}*{}", slopes[0], slopes[1], slopes[2], p);
    given.interaction = fmt::format("{}*chain((xi-xj)^2)+({})*x1*x2", spring, attraction);
    given.rhs =
        fmt::format("({})*({}+{})-({}+({})*x2)*{}-({})*x1*{}+({}+({}))*{}", given.conductivity, bend(0), bend(1),
                    slopes[0], slopes[1], slope(0), slopes[1], slope(1), given.interaction, reaction, u);
    if (has_face('D')) given.dirichlet = u;
    if (has_face('R')) given.robin = fmt::format("{}", robin);
    std::string is_robin = "0";
    for (int face = 0; face < 4; ++face)
      is_robin += faces.at(face / 2)[face % 2] == 'R' ? fmt::format("+(2*i+side=={})", face + 2) : "";
    if (has_face('N') || has_face('R')) {
      given.neumann = fmt::format("(2*side-1)*({})*((i==1)*{}+(i==2)*{})+({})*{}*{}", given.conductivity, slope(0),
                                  slope(1), is_robin, robin, u);
    }
    return given;
  }

  /// The value and the two slopes.
  [[nodiscard]] std::array<double, 3> at(std::span<const double> x) const {
    const double size = 1 + (spread != 0 ? spread * x[2] : 0);
    const std::array angles{waves[0] * x[0] + phases[0], waves[1] * x[1] + phases[1]};
    const std::array values{std::sin(angles[0]) + 0.5, std::sin(angles[1]) + 0.5};
    return {size * values[0] * values[1], size * waves[0] * std::cos(angles[0]) * values[1],
            size * waves[1] * std::cos(angles[1]) * values[0]};
  }
};

/// A point of a rule in one coordinate, or an end with a spring as its weight.
struct Node {
  double place;
  double weight;
  bool is_end = false;
};

std::vector<Node> rule_for(const Manufactured& problem, const StoredFunction& v, int coordinate) {
  const auto leaf = std::ranges::find(v.children, std::array{-1, coordinate});
  if (leaf == v.children.end()) return {{0, 1}};
  const StoredNode stored = v.read(static_cast<int>(leaf - v.children.begin()));
  const GaussRule& rule = gauss_rule(coordinate < 2 ? 14 : 8);
  std::vector<Node> nodes;
  for (std::size_t cell = 0; cell + 1 < stored.breaks.size(); ++cell) {
    const double width = stored.breaks[cell + 1] - stored.breaks[cell];
    for (std::size_t q = 0; q < rule.points.size(); ++q)
      nodes.push_back(
          {stored.breaks[cell] + width * rule.points[q], width * rule.weights[q] / (coordinate < 2 ? 1 : 2)});
  }
  for (int end = 0; end < 2 && coordinate < 2; ++end) {
    if (problem.faces.at(coordinate)[end] == 'R') nodes.push_back({static_cast<double>(end), problem.robin, true});
  }
  return nodes;
}

struct Truth {
  double energy = 0;
  double squared_error = 0;
  double quantity = 0;  // the integral of x1 u
};

Truth truth_of(const Manufactured& problem, const StoredFunction& v) {
  const Evaluator function(v);
  const std::array rules{rule_for(problem, v, 0), rule_for(problem, v, 1), rule_for(problem, v, 2)};
  Truth truth;
  for (const Node& first : rules[0]) {
    for (const Node& parameter : rules[2]) {
      Matrix points(std::ssize(rules[1]), 3);
      for (Size n = 0; n < points.rows(); ++n)
        std::ranges::copy(std::array{first.place, rules[1][n].place, parameter.place}, points.row(n).begin());
      const std::vector<Scaled> found = function.values_and_gradients(points.view().column_range(0, function.dim()));
      for (Size n = 0; n < points.rows(); ++n) {
        const Node& second = rules[1][n];
        const double weight = first.is_end && second.is_end ? 0 : first.weight * second.weight * parameter.weight;
        const bool on_face = first.is_end || second.is_end;
        const double k = 1 + (problem.slopes[0] + problem.slopes[1] * second.place) * first.place +
                         problem.slopes[2] * parameter.place;
        const double potential = problem.reaction + problem.spring * square(first.place - second.place) +
                                 problem.attraction * first.place * second.place;
        const std::array<double, 3> u = problem.at(points.row(n));
        for (int part = 0; part < (on_face ? 1 : 3); ++part) {
          const double factor = weight * (on_face ? 1 : (part == 0 ? potential : k));
          truth.energy += factor * square(u.at(part));
          truth.squared_error += factor * square(u.at(part) - found[n * (1 + function.dim()) + part].value());
        }
        truth.quantity += on_face ? 0 : weight * first.place * u[0];
      }
    }
  }
  return truth;
}

void check(int seed) {
  const Manufactured manufactured(seed);
  Definitions none;
  const Problem problem = make_problem(manufactured.specification(), none);
  const Communicator comm(MPI_COMM_SELF);
  Solver solver(comm, problem,
                {.tolerance = std::pow(10, -2 - seed % 3), .method = Method::galerkin, .max_iterations = 200});
  const Outcome outcome = solver.outcome(finish(solver));
  EXPECT_EQ(outcome.reason, StopReason::converged);
  const Truth truth = truth_of(manufactured, outcome.function);
  const double error = std::sqrt(truth.squared_error / truth.energy);
  EXPECT_LE(outcome.error_lower, error + quadrature_accuracy);
  EXPECT_GE(outcome.error_upper, error - quadrature_accuracy);
  const auto expect_encloses = [&](const Interval& interval, double value) {
    EXPECT_LE(interval.lower.value(), value + quadrature_accuracy * (1 + std::abs(value)));
    EXPECT_GE(interval.upper.value(), value - quadrature_accuracy * (1 + std::abs(value)));
  };
  expect_encloses(outcome.energy, truth.energy);
  Adjoint adjoint(solver, parse_source("x1", {.dim = 2, .option = "--quantity"}, problem.sides));
  const Enclosure quantity = adjoint.enclosure(finish(adjoint));
  expect_encloses(quantity.interval, truth.quantity);
  EXPECT_EQ(quantity.deviation.has_value(), manufactured.spread != 0);
  expect_encloses(quantity.deviation.value_or(Interval{}),
                  std::abs(truth.quantity) * manufactured.spread / std::numbers::sqrt3);
}

TEST(Bound, HoldsForRandomCoefficientsParametersAndFaces) {
  const int first = from_environment("HTWAVE_FIRST_DRAW", 0);
  for (int seed = first; seed < first + from_environment("HTWAVE_DRAWS", quick_wider_draws); ++seed) {
    SCOPED_TRACE(fmt::format("draw {}", seed));
    EXPECT_NO_THROW(check(seed));
  }
}

}  // namespace
}  // namespace htwave
