#include "support/plane_problems.hpp"

namespace htwave {
namespace {

double form_at(const Operator& op, const CellTensor& u, const CellTensor& phi) {
  return Residual(op, Load{}, &u).at(phi);
}

/// Adds 3 x2 d_1 u phi + 5 x1 u d_2 phi + 7 x1 d_1 u phi + 2 x1 d_2 u phi, with the last as a skew factor if asked.
Operator with_drift(const PlaneProblem& problem, bool is_skew, const Ends& first_ends = {{true, true}}) {
  using Product = std::vector<std::pair<int, Form::Factor>>;
  Form form = form_of(problem.valid, 1e-9, FormUse::solve);
  form.axes[0].ends = first_ends;
  const int x = form.functions.number(Expression::variable(0));
  const int one = FunctionTable::one;
  const double root = std::sqrt(form.diffusion.value());  // which each derivative brings
  form.add(3 / root, Product{{0, {one, trial_derivative}}, {1, {x}}});
  form.add(5 / root, Product{{0, {x}}, {1, {one, test_derivative}}});
  form.add(7 / root, Product{{0, {x, trial_derivative}}});
  form.add(2 / root, Product{{0, {x}}, {1, {one, trial_derivative, is_skew}}});
  // Not 0, so that the units of a term of order one matter.
  return {problem.tree, std::move(form), 1e-10, problem.op.exponent() + 4};
}

/// The form of with_drift(), by quadrature.
double drift_form(const PlaneProblem& problem, const PlaneSamples& u, const PlaneSamples& phi) {
  const double drift = problem.rule.integral([&](Size i, Size j) {
    const double x = problem.rule.points[i];
    const double y = problem.rule.points[j];
    return ((3 * y + 7 * x) * u.slopes[0](i, j) + 2 * x * u.slopes[1](i, j)) * phi.values(i, j) +
           5 * x * u.values(i, j) * phi.slopes[1](i, j);
  });
  return (problem.form(u, phi) + Scaled(drift, -problem.op.exponent()).value()) / 16;
}

TEST(Operator, TransposedExchangesTheFunctions) {
  for (unsigned seed = 0; seed < 40; ++seed) {
    SCOPED_TRACE(seed);
    const bool vanishes = seed % 2 == 0;
    PlaneProblem problem(seed, vanishes ? "" : "1");
    const Operator op = with_drift(problem, vanishes);
    const Operator adjoint = op.transposed();
    const CellTensor u = problem.random_function(false);
    const CellTensor v = problem.random_function(vanishes);
    const double forward = drift_form(problem, problem.rule.samples(u), problem.rule.samples(v));
    const double backward = drift_form(problem, problem.rule.samples(v), problem.rule.samples(u));
    const double margin = 1e-8 * (1 + std::abs(forward) + std::abs(backward));
    EXPECT_GT(std::abs(forward - backward), 100 * margin);
    EXPECT_NEAR(form_at(op, u, v), forward, margin);
    EXPECT_NEAR(form_at(adjoint, u, v), backward, margin);
    EXPECT_EQ(form_at(adjoint.transposed(), u, v), form_at(op, u, v));
    EXPECT_EQ(form_at(adjoint.shifted(3), u, v), form_at(op.shifted(3).transposed(), u, v));
    EXPECT_EQ(&adjoint.cores(), &op.cores());
    for (const int node : {1, 2}) {
      for (const LeafOperator& state : adjoint.states(node)) {
        for (const LeafTerm& term : state) EXPECT_TRUE(!term.is_skew || term.derivatives == trial_derivative);
      }
    }
  }
}

TEST(Operator, TransposedKeepsSpringsAndExchangesSizes) {
  for (unsigned seed = 0; seed < 10; ++seed) {
    SCOPED_TRACE(seed);
    PlaneProblem problem(seed, "1");
    const Operator op = with_drift(problem, false, {{false, false}, {20, 30}});
    const Operator adjoint = op.transposed();
    const CellTensor u = problem.random_function(false);
    const CellTensor v = problem.random_function(false);
    const double exact = form_at(op, v, u);
    EXPECT_NEAR(form_at(adjoint, u, v), exact, 1e-11 * (1 + std::abs(exact)));
    for (const int node : {1, 2}) {
      std::vector<SizeByDerivatives> sizes = op.partners(node);
      for (SizeByDerivatives& size : sizes) std::swap(size[trial_derivative], size[test_derivative]);
      EXPECT_EQ(adjoint.partners(node), sizes);
    }
  }
}

// The constants take the reference's reaction across zero in both directions.
TEST(Operator, ShiftedIsThatOfAnotherReaction) {
  for (unsigned seed = 0; seed < 20; ++seed) {
    PlaneProblem problem(seed);
    const CellTensor v = problem.random_function(true);
    const PlaneSamples samples = problem.rule.samples(v);
    for (const double constant : {-3.0, 0.5, 1000.0}) {
      SCOPED_TRACE(fmt::format("seed {}, constant {}", seed, constant));
      const Operator op = problem.op.shifted(constant);
      EXPECT_EQ(&op.cores(), &problem.op.cores());
      EXPECT_NEAR(Scaled(op.shift(), op.exponent()).value(), constant, 1e-12);
      const double exact = problem.form(samples, samples) + op.shift() * problem.mass(samples, samples);
      const double energy = form_at(op, v, v);
      EXPECT_NEAR(energy, exact, 1e-7 * exact);
      const double reference = energy - Residual(op, Load{}, &v, Residual::Terms::beyond_reference).at(v);
      EXPECT_GE(exact, (1 - 1e-9) * op.equivalence().lower * reference);
      EXPECT_LE(exact, (1 + 1e-9) * op.equivalence().upper * reference);
      EXPECT_GE(reference, op.floor() * problem.mass(samples, samples));

      Form form = form_of(problem.valid, 1e-9, FormUse::solve);
      form.reaction += constant;
      const Operator fresh(problem.tree, std::move(form), 1e-10, op.exponent());
      EXPECT_NEAR(op.floor(), fresh.floor(), 1e-12 * fresh.floor());
      EXPECT_NEAR(op.equivalence().lower, fresh.equivalence().lower, 1e-12);
      EXPECT_NEAR(op.equivalence().upper, fresh.equivalence().upper, 1e-12 * fresh.equivalence().upper);
      EXPECT_NEAR(op.norm_shift(), fresh.norm_shift(), 1e-12);
      EXPECT_EQ(op.offset(), fresh.offset());
    }
  }
}

Operator operator_of(const Tree& tree, const Specification& given) {
  Definitions definitions = make_definitions(given);
  const ValidProblem valid = validate(make_problem(given, definitions));
  return {tree, form_of(valid), 1e-10};
}

TEST(Operator, RefusesShiftsThatItCannotBound) {
  const Tree tree(world(), 2, TreeShape::balanced);
  const Operator laplacian = operator_of(tree, {.dim = 2});  // the lowest eigenvalue is 2 pi^2 = 19.74
  EXPECT_GT(laplacian.shifted(-19.5).equivalence().lower, 0);
  EXPECT_THROW((void)laplacian.shifted(-19.75), std::exception);
  const Operator weighted = operator_of(tree, {.dim = 2, .conductivity = "1+x1"});
  EXPECT_TRUE(weighted.is_weighted());
  EXPECT_THROW((void)weighted.shifted(1), std::exception);
}

TEST(Operator, MeasuresSpaceByLengthAndParametersByProbability) {
  const Tree tree(world(), 3, TreeShape::balanced);
  const Operator op = operator_of(tree, {.dim = 2, .box = "0:3", .parameters = "1"});
  EXPECT_FALSE(op.coordinate(1).is_parameter());
  EXPECT_TRUE(op.coordinate(2).is_parameter());
  EXPECT_EQ(op.volume().value(), 9);
}

}  // namespace
}  // namespace htwave
