#include "solver/two_chains.hpp"

#include "support/tensors.hpp"

namespace htwave {
namespace {

TEST(TwoChains, HoldTheSameTensorWithTheSameOwnersAndComeBackExactly) {
  const Support support = consecutive(3);
  for (const int dim : {4, 5, 7}) {
    const Tree linear(world(), dim, TreeShape::linear);
    const Tree chains(world(), dim, Tree::TwoChains{}, 1);
    for (int node = 1; node < linear.size(); ++node) {
      const int other = counterpart(linear, node, chains);
      EXPECT_EQ(chains[other].owner, linear[node].owner);
      EXPECT_EQ(counterpart(chains, other, linear), node);
    }

    const CellTensor v(decaying_tensor(linear, support, 3, dim));
    const Matrix full = dense(v.tensor, support);
    EXPECT_LT(distance(dense(on_two_chains(v, chains).tensor, support), full), 1e-14 * norm(full));

    const CellTensor w(decaying_tensor(chains, support, 3, dim));
    const CellTensor stored = on_linear_tree(w, linear);
    const Matrix other = dense(w.tensor, support);
    EXPECT_LT(distance(dense(stored.tensor, support), other), 1e-14 * norm(other));
    const HTensor back = on_two_chains(stored, chains).tensor;
    const HTensor expected = as_restored(w.tensor);
    for (int node = 0; node < chains.size(); ++node)
      EXPECT_TRUE(std::ranges::equal(back[node].values.values(), expected[node].values.values())) << node;
  }
}

}  // namespace
}  // namespace htwave
