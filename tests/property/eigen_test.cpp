// Draws quadratic potentials, whose levels follow from their normal modes, and checks every interval against them.
#include <fmt/format.h>
#include <gtest/gtest.h>

#include <cmath>
#include <random>

#include "linalg/factorisations.hpp"
#include "property/draws.hpp"
#include "solver/eigen_solver.hpp"
#include "specification/specification.hpp"
#include "tensor/lowest_sums.hpp"

namespace htwave {
namespace {

constexpr int quick_eigen_draws = 16;

/// -sum a_i d_i^2 + (x - centre)' K (x - centre) + c. The walls move no level by more than 1e-13.
void check_levels(int seed) {
  std::mt19937 random(seed);
  const auto uniform = [&](double lower, double upper) { return std::uniform_real_distribution(lower, upper)(random); };
  const int dim = 1 + seed % 4;
  const int count = 1 + static_cast<int>(uniform(0, 5));
  const bool is_symmetric = uniform(0, 1) < 0.3;  // so that levels repeat
  const double coupling = (uniform(0, 1) < 0.2 ? 0 : std::pow(10, uniform(-3, -0.2))) / dim;
  const double constant = uniform(-20, 20);
  Specification text{
      .dim = dim, .rhs = "0", .reaction = fmt::format("{}", constant), .box = "-11:12", .interaction = "0"};
  Vector roots;
  Vector centres;
  for (int i = 0; i < dim; ++i) {
    text.diffusion_entries.push_back({i, i, is_symmetric ? 1 : uniform(0.3, 1)});
    roots.push_back(std::sqrt(text.diffusion_entries.back().value));
    centres.push_back(uniform(-1, 1));
  }
  Matrix modes(dim, dim);
  for (int i = 0; i < dim; ++i) {
    for (int j = i; j < dim; ++j) {
      const double entry = i == j ? (is_symmetric ? 1 : uniform(1, 3)) : coupling * (is_symmetric ? 1 : uniform(-1, 1));
      modes(i, j) = modes(j, i) = roots[i] * entry * roots[j];
      text.interaction +=
          fmt::format("{:+}*(x{}{:+})*(x{}{:+})", (i == j ? 1 : 2) * entry, i + 1, -centres[i], j + 1, -centres[j]);
    }
  }
  std::vector<Vector> levels;
  for (const double squared : eigenvalues(modes)) {
    levels.emplace_back();
    for (int n = 0; n < count; ++n) levels.back().push_back((2 * n + 1) * std::sqrt(squared));
  }
  const std::vector<LevelSum> exact = lowest_sums(levels, count);

  const Settings settings{.tolerance = std::pow(10, uniform(-8, -3)),
                          .tree = seed % 8 < 4 ? TreeShape::linear : TreeShape::balanced};
  SCOPED_TRACE(fmt::format("--count {} --tol {} --interaction {}", count, settings.tolerance, text.interaction));
  const Communicator comm(MPI_COMM_WORLD);
  Definitions definitions;
  EigenSolver solver(comm, make_problem(text, definitions), count, settings);
  std::optional<StopReason> reason;
  while (!reason) {
    reason = solver.step({});
    const std::vector<Eigenvalue> found = solver.outcome(StopReason::interrupted).eigenvalues;
    for (int k = 0; k < count; ++k) {
      const double level = exact[k].value + constant;
      EXPECT_GE(found[k].upper, level - 1e-13);
      if (!found[k].proven && !reason) continue;
      EXPECT_LE(found[k].lower, level + 1e-12);
      EXPECT_TRUE(!reason || found[k].upper - found[k].lower <= settings.tolerance * std::abs(found[k].value));
    }
  }
  EXPECT_EQ(reason, StopReason::converged);
}

TEST(Property, NoIntervalMissesALevelOfAQuadraticPotential) {
  const int first = from_environment("HTWAVE_FIRST_DRAW", 0);
  for (int seed = first; seed < first + from_environment("HTWAVE_DRAWS", quick_eigen_draws); ++seed) {
    SCOPED_TRACE(fmt::format("draw {}", seed));
    EXPECT_NO_THROW(check_levels(seed));
  }
}

}  // namespace
}  // namespace htwave
