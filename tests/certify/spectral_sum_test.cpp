#include "certify/spectral_sum.hpp"

#include "solver/problems.hpp"
#include "support/tensors.hpp"

namespace htwave {
namespace {

// The first leaf's last row is a remainder. As its rows grow, the sum moves beyond the energies that flat rates serve.
TEST(SpectralSum, LiesJustAboveTheWeightedSquaresAndCountsRemaindersInFull) {
  constexpr int dim = 5;
  const Tree tree(world(), dim, TreeShape::balanced);
  const ValidProblem valid = validate({.dim = dim, .rhs = {{Term{}}}});
  const Operator op(tree, form_of(valid), 1e-12);
  const Support set = consecutive(5);
  const Vector line{1, 30, 1e3, 3e4, 1e6};
  std::vector<Vector> by_coordinate(dim, line);
  by_coordinate[0].back() = HUGE_VAL;
  std::vector<Vector> by_node(tree.size());
  for (int node = 0; node < tree.size(); ++node) {
    if (tree[node].is_leaf()) by_node[node].assign(line.begin(), line.end() - (tree[node].begin == 0 ? 1 : 0));
  }
  for (const auto& [growth, remainder] : {std::pair{0.3, 0.0}, {0.3, 100.0}, {2.0, 1e-3}, {30.0, 0.0}, {30.0, 1e-5}}) {
    HTensor v = decaying_tensor(tree, set, 3, 1, 1);
    tree.each_leaf([&, g = growth, r = remainder](int node, int i) {
      scale_rows(v[node].values.view(), Vector{1, g, g * g, g * g * g, (i == 0 ? r : 1) * g * g * g * g});
    });
    const double exact = squared_norm(weighted(dense(v, set), summed_weights(by_coordinate),
                                               [](double t) { return std::isinf(t) ? 1 : 1 / std::sqrt(t); }));
    for (const Arithmetic arithmetic : {Arithmetic::gram, Arithmetic::orthogonal}) {
      const SpectralSum sum = sum_with_remainders(op, BlockTensor(v), by_node, 0.01, arithmetic);
      const double bound = trace(sum.total()) / (1 - sum.relative_error);
      EXPECT_GE(bound, (1 - 1e-13) * exact) << growth << " " << remainder;
      EXPECT_LE(bound, 1.05 * exact) << growth << " " << remainder;
    }
  }
}

}  // namespace
}  // namespace htwave
