#include "support/plane_problems.hpp"

namespace htwave {
namespace {

double reference_energy(const Operator& op, const CellTensor& v) {
  const Load none;
  return Residual(op, none, &v).at(v) - Residual(op, none, &v, Residual::Terms::beyond_reference).at(v);
}

TEST(Form, IsThatOfTheFormulas) {
  for (unsigned seed = 0; seed < 40; ++seed) {
    const bool vanishes = seed % 2 == 0;
    PlaneProblem problem(seed, vanishes ? "" : "1");
    const CellTensor u = problem.random_function(false);
    const CellTensor v = problem.random_function(vanishes);
    const double exact = problem.form(problem.rule.samples(u), problem.rule.samples(v));
    EXPECT_NEAR(Residual(problem.op, Load{}, &u).at(v), exact, 1e-7 * (1 + std::abs(exact))) << "seed " << seed;
  }
}

TEST(Form, LiesBetweenItsMultiplesOfTheReference) {
  for (unsigned seed = 0; seed < 40; ++seed) {
    PlaneProblem problem(seed, "", seed % 2 == 0 ? FormUse::solve : FormUse::eigenvalues);
    for (int draw = 0; draw < 3; ++draw) {
      const CellTensor v = problem.random_function(true);
      const PlaneSamples samples = problem.rule.samples(v);
      const double reference = reference_energy(problem.op, v);
      const double ratio = problem.form(samples, samples) / reference;
      EXPECT_GE(ratio, (1 - 1e-9) * problem.op.equivalence().lower) << "seed " << seed;
      EXPECT_LE(ratio, (1 + 1e-9) * problem.op.equivalence().upper) << "seed " << seed;
      EXPECT_GE(reference, problem.op.floor() * problem.mass(samples, samples)) << "seed " << seed;
    }
  }
}

// Constants are the functions on which Poincare's inequality fails most.
TEST(Form, HasNormsForFunctionsThatDoNotVanishOnTheFaces) {
  for (unsigned seed = 0; seed < 40; ++seed) {
    PlaneProblem problem(seed, "1");
    const Operator& op = problem.op;
    const CellTensor one = constant_function(
        op.tree(),
        [](int) {
          return Grid{{0, 1}};
        },
        1);
    for (const CellTensor& v :
         {one, problem.random_function(false), sum_of(one, problem.random_function(false), 0.01)}) {
      const PlaneSamples samples = problem.rule.samples(v);
      const double mass = problem.mass(samples, samples);
      const double energy = problem.form(samples, samples);
      const double wide = reference_energy(op, v) + op.value_weight() * mass;
      EXPECT_GE(energy + op.norm_shift() / 2 * mass, -1e-12) << "seed " << seed;
      EXPECT_LE(energy, (1 + 1e-9) * op.equivalence().upper * wide + 1e-12) << "seed " << seed;
    }
  }
}

}  // namespace
}  // namespace htwave
