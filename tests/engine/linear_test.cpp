#include "engine/local_factor.hpp"
#include "engine/pieces.hpp"
#include "engine/sweep.hpp"
#include "support/plane_problems.hpp"

namespace htwave {
namespace {

/// A problem as its options state it, on grids of a few cells with the breaks of its coefficients.
struct StatedProblem {
  StatedProblem(Specification given, TreeShape shape, int team_min_rank = Settings{}.scalapack_min_rank)
      : valid([&] {
          Definitions definitions = make_definitions(given);
          return validate(make_problem(given, definitions));
        }()),
        tree(world(), valid.problem.dim + valid.problem.parameters, shape, team_min_rank),
        op(tree, form_of(valid, 1e-9, FormUse::solve), 1e-10),
        load(make_load(op, valid.problem, valid.problem.rhs, 1e-12)),
        space(op, [&] {
          std::vector<Grid> grids(tree.size());
          tree.each_leaf([&](int node, int) { grids[node] = halved(break_grid(op, node)); });
          return grids;
        }()) {}

  /// The L2 norm of the residual on the space, over that of the load.
  [[nodiscard]] double relative_residual(const HTensor& v) const {
    const BlockTensor negated_load = space.enter(Residual(op, load, nullptr));
    return orthogonal_norm(orthogonalise(space.apply(v) + negated_load)) / orthogonal_norm(orthogonalise(negated_load));
  }

  [[nodiscard]] HTensor swept(const LocalProblem& problem, int rounds, double weight, double rank_budget) const {
    HTensor v = space.enter(zero_function(op));
    for (int round = 0; round < rounds; ++round) {
      Sweep sweep(space, load, std::move(v));
      static_cast<void>(sweep.improve(problem, {weight}, 0.1));
      v = sweep.truncate({weight}, {.ranks = rank_budget}).iterate;
    }
    return v;
  }

  ValidProblem valid;
  Tree tree;
  Operator op;
  Load load;
  GalerkinSpace space;
};

const std::string block = "1+999999*(x1>0.2)*(x1<0.5)*(x2>0.3)*(x2<0.8)";

TEST(LinearSweep, SolvesGalerkinsEquationsOnEachTreeAndWithTeams) {
  const std::vector<Specification> problems{
      {.dim = 1, .reaction = "-5"},
      {.dim = 3, .rhs = "sin(2*pi*x1)*sin(2*pi*x3)+1e-3*x2", .interaction = "40*pairs((xi-0.5)*(xj-0.5))"},
      {.dim = 4, .reaction = "1", .boundary = "PP", .interaction = "9*chain(1-cos(2*pi*(xi-xj)))+5*sin(pi*x1)^2"},
      {.dim = 2, .conductivity = "1+0.4*p1*x1+0.4*p2*x2", .parameters = "2"}};
  for (const Specification& given : problems) {
    for (const TreeShape shape : {TreeShape::linear, TreeShape::balanced}) {
      const StatedProblem problem(given, shape, 1);
      EXPECT_LT(problem.relative_residual(problem.swept(*linear_problem(), 14, 1e8, 1)), 1e-5) << given.dim;
    }
  }
}

TEST(LinearSweep, LeavesNoResidualOfTheFormulas) {
  if (world().size() > 1) GTEST_SKIP() << "the quadrature is for one process";
  for (unsigned seed = 0; seed < 12; ++seed) {
    PlaneProblem problem(seed);
    if (problem.op.is_reference()) continue;
    const Load load = make_load(problem.op, problem.valid.problem, problem.valid.problem.rhs, 1e-12);
    const GalerkinSpace space(problem.op, std::vector(3, Grid{{0, 0.25, 0.5, 1}}));
    HTensor iterate = space.enter(zero_function(problem.op));
    for (int round = 0; round < 6; ++round) {
      Sweep sweep(space, load, std::move(iterate));
      static_cast<void>(sweep.improve(*linear_problem(), {1e7}, 0.1));
      iterate = sweep.truncate({1e7}, {.ranks = 1}).iterate;
    }
    const PlaneSamples v = problem.rule.samples(space.leave(std::move(iterate)));
    const PlaneSamples phi = problem.rule.samples(problem.random_function(true));
    const Scaled value(problem.rule.integral([&](Size i, Size j) { return phi.values(i, j); }), -load.exponent);
    EXPECT_LT(square(problem.form(v, phi) - value.value()), 1e-9 * problem.form(v, v) * problem.form(phi, phi)) << seed;
  }
}

TEST(LinearSweep, PricesATruncationByItsTrueEnergy) {
  const StatedProblem problem({.dim = 2, .conductivity = "1+30*x1*x2"}, TreeShape::linear);
  const HTensor v = problem.swept(*linear_problem(), 6, 1e7, 1);
  const Sweep::Truncated priced = Sweep(problem.space, problem.load, v).truncate({1}, {.only_prices = true});
  const Truncation cut = drop_columns(priced.iterate, priced.costs, 0, 3);
  const HTensor lost = orthogonalise(BlockTensor(v) + BlockTensor(cut.tensor, -1));
  // No triple is priced below a smaller one, which overrates the few that the cross terms make cheap.
  const double energy = inner_product(problem.space.apply(lost), lost);
  EXPECT_LE(energy, (1 + 1e-6) * square(cut.error));
  EXPECT_GE(energy, 0.98 * square(cut.error));
}

TEST(LinearSweep, BalancesTheFluxAtAHighContrastWithPiecewiseBases) {
  const StatedProblem problem({.dim = 2, .conductivity = block}, TreeShape::linear);
  EXPECT_LT(problem.relative_residual(problem.swept(*piecewise_problem(1e-7), 5, 1e7, 0)), 1e-4);
}

/// Solves as linear_problem() does, and looks at each site before.
class Inspection final : public LocalProblem {
 public:
  explicit Inspection(std::function<void(const Site&)> look) : look_(std::move(look)) {}
  [[nodiscard]] Improvement extend(const Site& site, double negligible) const override {
    look_(site);
    return linear_problem()->extend(site, negligible);
  }
  [[nodiscard]] Improvement solve_root(const Site& site, double negligible) const override {
    look_(site);
    return linear_problem()->solve_root(site, negligible);
  }

 private:
  std::function<void(const Site&)> look_;
};

// The factorised operator is raised by a hundredth of the lowest eigenvalue.
TEST(LocalFactor, InvertsTheOperatorOfEachSiteWithAllFaces) {
  const Inspection inspection([](const Site& site) {
    const Matrix x = random_matrix(site.point.rows(), site.point.columns(), site.node);
    Matrix error = factorise(site)(site.action.apply(x, site.outside.states));
    add(-1, x, error.view());
    EXPECT_LT(squared_norm(error), square(0.01) * squared_norm(x)) << "node " << site.node;
  });
  for (const char* faces : {"DD", "ND", "DN", "PP", "RR", "NN"}) {
    SCOPED_TRACE(faces);
    const Specification given{.dim = 2,
                              .rhs = "1+x1*x2",
                              .reaction = "1",
                              .boundary = faces,
                              .conductivity = block,
                              .robin = faces[0] == 'R' ? "3" : ""};
    static_cast<void>(StatedProblem(given, TreeShape::linear).swept(inspection, 2, 1e3, 1));
  }
}

TEST(PiecewiseBasis, IsOrthonormalAndHoldsItsArray) {
  const Inspection inspection([](const Site& site) {
    if (!site.is_leaf()) return;
    const Matrix array = random_matrix(site.point.rows(), site.point.columns(), site.node);
    const Matrix basis = piecewise_basis(site, array, 1e-10);
    EXPECT_LT(distance(gram(basis), Matrix::identity(basis.columns())), 1e-12);
    EXPECT_LT(distance(product(basis, product(transpose(basis), array)), array), 1e-8 * norm(array));
  });
  for (const char* faces : {"DD", "ND", "PP"}) {
    const Specification given{.dim = 2, .reaction = "1", .boundary = faces, .conductivity = block};
    static_cast<void>(StatedProblem(given, TreeShape::linear).swept(inspection, 2, 1e3, 1));
  }
}

}  // namespace
}  // namespace htwave
