#include "operator/scaled_system.hpp"
#include "solver/iteration.hpp"
#include "solver/problems.hpp"

namespace htwave {
namespace {

/// Poisson's problem, where a(v, v) and f(v) of any function can be computed from dense arrays.
class KnownErrors : public testing::Test {
 protected:
  static constexpr int dim = 2;

  [[nodiscard]] double true_error(const HTensor& v) const {
    IndexSet set;
    for (const Vector& leaf :
         tree.gather([&](int node) { return Vector(v[node].support.begin(), v[node].support.end()); })) {
      set = united(set, IndexSet(leaf.begin(), leaf.end()));
    }
    const Size size = std::ssize(set);
    Matrix u = dense(v, set);
    u.reshape(size, size);
    scale(u.view(), Scaled(1, load.exponent - op.exponent()).value());
    const Matrix means = row_matrix(integrals(synthesise(basis, set, Matrix::identity(size))));
    const double energy = squared_norm(synthesise(basis, set, u, 1).coefficients) +
                          squared_norm(synthesise(basis, set, transposed(u), 1).coefficients);
    const double work = product(product(means, u), transpose(means))(0, 0);
    return std::sqrt(1 + (energy - 2 * work) / poisson_energy(dim));
  }

  void expect_enclosure(const HTensor& v, double guess) const {
    const Certificate certificate = Certifier(op, load).certify(v, guess);
    const double exact = true_error(v);
    EXPECT_LE(certificate.lower, exact);
    EXPECT_GE(certificate.upper, exact);
    EXPECT_LE(certificate.upper, (exact < 1 ? 3 : 6) * exact);
  }

  [[nodiscard]] HTensor solution(double tolerance) const {
    const Settings settings{.tolerance = tolerance, .method = Method::galerkin};
    const Iteration iteration(op, load, settings);
    SolverState state = iteration.initial_state();
    while (!iteration.stop_reason(state)) iteration.advance(state);
    return state.tensors["best"];
  }

  const Basis& basis = Basis::with_ends(false, false);
  const Tree tree{world(), dim, TreeShape::balanced};
  const Operator op{tree, validate(poisson(dim)), 1e-12};
  const Load load = make_load(op, poisson(dim).rhs, true, 1e-12, "f");
};

TEST_F(KnownErrors, AreEnclosedForGoodFunctionsWhateverTheGuess) {
  for (const double tolerance : {1e-1, 1e-3, 1e-5}) {
    const HTensor v = solution(tolerance);
    for (const double guess : {1.0, 1e-9}) expect_enclosure(v, guess);
  }
}

TEST_F(KnownErrors, AreEnclosedForBadFunctions) {
  const HTensor good = solution(1e-4);
  for (const double factor : {-1.0, 0.5, 1.01, 2.0, 1e3}) expect_enclosure(scaled(good, factor), 1e-4);
  for (std::uint64_t seed = 0; seed < 4; ++seed) expect_enclosure(decaying_tensor(tree, basis.up_to(1), 3, seed), 1e-4);
  expect_enclosure(recompress(hsvd(orthogonalise(BlockTensor(good))), 0, 1).tensor, 1e-4);
}

TEST_F(KnownErrors, IncludeASpikeThatL2HardlySees) {
  const HTensor good = solution(1e-4);
  const HTensor spike = decaying_tensor(tree, {Wavelet{40, 12345678901, 5}.index()}, 1, 3);
  const HTensor v = orthogonalise(BlockTensor(good) + BlockTensor(spike, 1e-14));
  EXPECT_GT(true_error(v), 1e-3);
  expect_enclosure(v, 1e-4);
}

TEST_F(KnownErrors, HalveWithEachOuterStepOfThePaperPreset) {
  const Settings settings{.tolerance = 0.1, .preset = Preset::paper};
  const Iteration iteration(op, load, settings);
  const HTensor exact = solution(1e-5);
  const ScaledSystem system(op, InverseRoot::from_theorem(0.1, op.floor()));
  SolverState state = iteration.initial_state();
  double bound = state.numbers["outer_error"];
  while (!iteration.stop_reason(state)) {
    iteration.advance(state);
    if (state.numbers["inner"] > 0) continue;
    bound /= 2;
    EXPECT_EQ(state.numbers["outer_error"], bound);
    // The iterate's error in l2 is at most that of its L2 coefficients in |S .|, over 1 - delta.
    const HTensor function = system.recover(state.tensors["iterate"], 1e-3 * bound).tensor;
    const HTensor error = orthogonalise(BlockTensor(function) + BlockTensor(exact, -1));
    EXPECT_LE(energy_profile(error, op.scaling()).norm / (1 - system.delta()), bound);
  }
  EXPECT_GE(state.numbers["outer"], 4);
  EXPECT_LE(true_error(state.tensors["best"]), state.numbers["error_upper"]);
}

}  // namespace
}  // namespace htwave
