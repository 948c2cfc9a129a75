#include "galerkin/direct_solution.hpp"
#include "galerkin/refinement.hpp"
#include "support/plane_problems.hpp"

namespace htwave {
namespace {

/// The grids hold the problem's random functions.
struct PlaneSpace {
  explicit PlaneSpace(unsigned seed) : problem(seed) {}

  /// a(v, phi) - f(phi) for f = 1, by quadrature.
  [[nodiscard]] double residual(const CellTensor& v, const CellTensor& test) const {
    const PlaneSamples phi = problem.rule.samples(test);
    return problem.form(problem.rule.samples(v), phi) - load_at(phi);
  }
  [[nodiscard]] double load_at(const PlaneSamples& phi) const {
    return Scaled(problem.rule.integral([&](Size i, Size j) { return phi.values(i, j); }), -load.exponent).value();
  }
  [[nodiscard]] double energy(const CellTensor& v) const {
    return problem.form(problem.rule.samples(v), problem.rule.samples(v));
  }

  PlaneProblem problem;
  const Load load = make_load(problem.op, problem.valid.problem, problem.valid.problem.rhs, 1e-12);
  const std::shared_ptr<const GalerkinSpace> space =
      std::make_shared<const GalerkinSpace>(problem.op, std::vector(3, Grid{{0, 0.25, 0.5, 1}}));
};

TEST(GalerkinSpace, KeepsItsOwnFunctionsAndTheirForm) {
  for (unsigned seed = 0; seed < 20; ++seed) {
    PlaneSpace own(seed);
    const CellTensor v = own.problem.random_function(true);
    const HTensor entered = own.space->enter(v);
    EXPECT_LT(own.energy(sum_of(own.space->leave(entered), v, -1)), 1e-14 * own.energy(v)) << "seed " << seed;
    EXPECT_NEAR(inner_product(own.space->apply(entered), entered) / own.energy(v), 1, 1e-7) << "seed " << seed;
  }
}

TEST(DirectSolution, LeavesNoResidualOnItsSpace) {
  int direct = 0;
  for (unsigned seed = 0; seed < 60; ++seed) {
    PlaneSpace own(seed);
    if (!own.problem.op.is_reference()) continue;
    ++direct;
    const Residual source(own.problem.op, own.load, nullptr);
    const CellTensor v = DirectSolution(own.space, source, 1e-7, 1).truncated(0, any_rank).function;
    const CellTensor test = own.problem.random_function(true);
    EXPECT_LT(square(own.residual(v, test)), 1e-9 * own.energy(v) * own.energy(test)) << "seed " << seed;
  }
  EXPECT_GT(direct, 0);
}

}  // namespace
}  // namespace htwave
