#include "engine/sweep.hpp"

#include "engine/product_states.hpp"
#include "space/eigenfunctions.hpp"
#include "support/plane_problems.hpp"

namespace htwave {
namespace {

PlaneSamples member(const PlaneProblem& problem, CellTensor family, Size k) {
  family.tensor[0].values = Matrix(family.tensor[0].values.view().column_range(k, 1));
  return problem.rule.samples(family);
}

TEST(ProductStates, AreOrthonormal) {
  if (world().size() > 1) GTEST_SKIP() << "the quadrature is for one process";
  for (unsigned seed = 0; seed < 10; ++seed) {
    const PlaneProblem problem(seed, "", FormUse::eigenvalues);
    const CellTensor family = lowest_products(problem.op.tree(), own_levels(problem.op, 1e-4), 3, 3, 3)[0];
    for (Size i = 0; i < 3; ++i) {
      for (Size j = 0; j <= i; ++j)
        EXPECT_NEAR(problem.mass(member(problem, family, i), member(problem, family, j)), i == j ? 1 : 0, 1e-8) << seed;
    }
  }
}

TEST(EigenSweep, LowersItsRitzValuesWhichAreThoseOfTheFormulas) {
  if (world().size() > 1) GTEST_SKIP() << "the quadrature is for one process";
  constexpr Size count = 3;
  for (unsigned seed = 0; seed < 10; ++seed) {
    SCOPED_TRACE(seed);
    const PlaneProblem problem(seed, "", FormUse::eigenvalues);
    const Operator& op = problem.op;
    if (op.is_reference()) continue;
    const CellTensor products = lowest_products(op.tree(), own_levels(op, 1e-4), count, count, count)[0];
    const GalerkinSpace space(op, products.grids, eigen_degree);
    const Load none;
    HTensor family = space.enter(products);
    const Vector weights(count, 1e5 / std::sqrt(op.floor()));
    Vector values(count, HUGE_VAL);
    for (int round = 0; round < 3; ++round) {
      Sweep sweep(space, none, std::move(family));
      static_cast<void>(sweep.improve(*eigen_problem(op.floor()), weights, 1e-2));
      for (Size k = 0; k < count; ++k) EXPECT_LE(sweep.values()[k], (1 + 1e-9) * values[k]);
      values = sweep.values();
      family = sweep.truncate(weights, {.ranks = 1e-2}).iterate;
    }
    const CellTensor functions = space.leave(std::move(family));
    for (Size k = 0; k < count; ++k) {
      const PlaneSamples v = member(problem, functions, k);
      EXPECT_NEAR(problem.form(v, v) / problem.mass(v, v) / values[k], 1, 1e-6);
      EXPECT_GE(values[k], op.equivalence().lower * op.floor());
    }
  }
}

}  // namespace
}  // namespace htwave
