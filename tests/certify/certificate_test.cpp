#include "certify/certificate.hpp"

#include "operator/residual.hpp"
#include "solver/iteration.hpp"
#include "solver/problems.hpp"
#include "space/projection.hpp"

namespace htwave {
namespace {

/// A problem in two dimensions with f = 1 and a known energy, where a(v, v) and f(v) follow from dense arrays.
class KnownErrors {
 public:
  KnownErrors(double diagonal, double mixed, double energy)
      : valid(validate({.dim = 2,
                        .rhs = {{Term{}}},
                        .diffusion = {{0, 0, diagonal}, {0, 1, mixed}, {1, 0, mixed}, {1, 1, diagonal}}})),
        diagonal_(diagonal),
        mixed_(mixed),
        energy_(energy) {}

  [[nodiscard]] double true_error(const CellTensor& v) const {
    const auto arrays = [&](int first, int second) {
      HTensor parts = v.tensor;
      tree.each_leaf([&](int node, int i) {
        const Cellwise f = v.leaf(node);
        parts[node].values =
            ((i == 0 ? first : second) == 0 ? f : projected(derivative(f), f.grid, f.terms)).coefficients;
      });
      return parts;
    };
    const HTensor along_first = arrays(1, 0);
    const HTensor along_second = arrays(0, 1);
    HTensor means = v.tensor;
    tree.each_leaf([&](int node, int) { means[node] = {.values = integrals(v.leaf(node)), .support = {0}}; });
    const double unit = Scaled(1, load.exponent - op.exponent()).value();
    const double energy = diagonal_ * (inner_product(BlockTensor(along_first), along_first) +
                                       inner_product(BlockTensor(along_second), along_second)) +
                          2 * mixed_ * inner_product(BlockTensor(along_first), along_second);
    return std::sqrt(1 + (square(unit) * energy - 2 * unit * dense(means, {0})(0, 0)) / energy_);
  }

  void expect_sharp(const CellTensor& v, const Certificate& certificate, double above, double below) const {
    const double exact = true_error(v);
    EXPECT_LE(certificate.lower, exact);
    EXPECT_GE(certificate.upper, exact);
    EXPECT_LE(certificate.upper, above * exact);
    EXPECT_GE(certificate.lower, below * exact);
  }

  [[nodiscard]] CellTensor solution(const Settings& settings) const {
    const WaveletOperator wavelets(op, 1e-12);
    Iteration iteration(op, &wavelets, load, settings);
    while (!iteration.stop_reason()) iteration.advance();
    return *iteration.best();
  }

  /// Continuous and zero on the faces, but otherwise random.
  [[nodiscard]] CellTensor random_function(const Grid& grid, Size degree, std::uint64_t seed) const {
    CellTensor v(decaying_tensor(tree, {0}, 3, seed));
    tree.each_leaf([&](int node, int) {
      const Elements elements = op.line(node).elements(grid, degree);
      const Matrix unknowns = ElementSolver(elements, 0).unknowns(random_matrix(elements.dimension(), 3, seed + node));
      v.set_leaf(node, elements.functions(unknowns).values);
    });
    return v;
  }

  const Tree tree{world(), 2, TreeShape::balanced};
  const ValidProblem valid;
  const Operator op{tree, form_of(valid), 1e-12};
  const Load load = make_load(op, valid.problem, valid.problem.rhs, 1e-12);

 private:
  double diagonal_;
  double mixed_;
  double energy_;
};

KnownErrors laplace() { return {1, 0, poisson_energy(2)}; }

CellTensor times(CellTensor v, double factor) {
  v.tensor = scaled(std::move(v.tensor), factor);
  return v;
}

TEST(Certificate, IsSharpForBothMethodsWhateverTheGuess) {
  const KnownErrors known = laplace();
  for (const Method method : {Method::richardson, Method::galerkin}) {
    for (const double tolerance : {1e-1, 1e-3, 1e-5}) {
      const CellTensor v = known.solution({.tolerance = tolerance, .method = method});
      for (const double guess : {1.0, 1e-9}) known.expect_sharp(v, certify(known.op, known.load, v, guess), 1.1, 0.75);
    }
  }
}

TEST(Certificate, TakesAnyContinuousFunction) {
  const KnownErrors known = laplace();
  const CellTensor good = known.solution({.tolerance = 1e-4, .method = Method::galerkin});
  for (const double factor : {0.5, 1.01}) {
    const CellTensor v = times(good, factor);
    known.expect_sharp(v, certify(known.op, known.load, v, 1e-4), 1.1, 0.75);
  }
  for (const Size degree : {1, 2, 9}) {
    const CellTensor v = times(known.random_function({{0, 1e-9, 0.3, 0.3 + 1e-7, 0.77, 1}}, degree, degree), 0.01);
    const Certificate certificate = certify(known.op, known.load, v, 1e-4);
    const double absolute = known.true_error(v) * std::sqrt(certify(known.op, known.load, good, 1e-4).energy.lower);
    EXPECT_TRUE(certificate.error.lower <= absolute && absolute <= certificate.error.upper);
    EXPECT_TRUE(certificate.error.upper < 1.5 * absolute && certificate.error.lower > 0.3 * absolute) << absolute;
    EXPECT_TRUE(certificate.lower <= known.true_error(v) && known.true_error(v) <= certificate.upper);
  }
}

TEST(Certificate, CountsASpikeThatL2HardlySeesAndAJumpThatSlopesDoNot) {
  const KnownErrors known = laplace();
  const CellTensor good = known.solution({.tolerance = 1e-4, .method = Method::galerkin});
  for (const Size term : {0, 2}) {
    CellTensor v = good;
    known.tree.each_leaf([&](int node, int i) {
      if (i > 0) return;
      Cellwise f = projected(v.leaf(node), with_breaks(v.grids[node], {0.3, 0.3 + 1e-12}), order);
      const Size cell = std::ranges::find(f.grid.breaks, 0.3) - f.grid.breaks.begin();
      // L_0 - L_2 / sqrt(5) vanishes at both ends, and L_0 alone does not.
      f.on(cell)(0, 0) += term == 0 ? 1e-8 : 1e-14;
      if (term == 2) f.on(cell)(2, 0) -= 1e-14 / std::sqrt(5);
      v.set_leaf(node, std::move(f));
    });
    const Certificate certificate = certify(known.op, known.load, v, 1e-4);
    EXPECT_GT(certificate.upper, 1e-3);
    if (term == 2) known.expect_sharp(v, certificate, 2, 0.25);  // such a cell amplifies rounding
  }
}

TEST(Certificate, ComparisonRemovesTheGapToTheReference) {
  const KnownErrors known(2, -1, 0.01807827742186);  // from an hp finite element solve
  const CellTensor v = known.solution({.tolerance = 1e-2, .method = Method::galerkin});
  known.expect_sharp(v, certify(known.op, known.load, v, 1e-3), std::sqrt(3), 0.45);
  const Certificate better =
      certify(known.op, known.load, known.solution({.tolerance = 1e-4, .method = Method::galerkin}), 1e-5);
  known.expect_sharp(v, certify_by_comparison(known.op, known.load, v, better), 1.001, 0.999);
}

}  // namespace
}  // namespace htwave
