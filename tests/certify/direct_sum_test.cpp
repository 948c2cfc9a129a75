#include "certify/direct_sum.hpp"

#include "support/tensors.hpp"

namespace htwave {
namespace {

TEST(DirectSum, DividesEachSquaredEntryOfAFamilyByItsEnergy) {
  const Support set = consecutive(4);
  constexpr double least = 3.5;
  for (const auto& [dim, shape] : {std::pair{2, TreeShape::linear}, {3, TreeShape::linear}, {3, TreeShape::balanced}}) {
    const Tree tree(world(), dim, shape);
    HTensor family = decaying_tensor(tree, set, 3, dim, 0.7);
    if (tree.owns(0)) family[0].values = random_matrix(9, 2, 5);
    std::vector<Vector> by_node(tree.size());
    std::vector<Vector> by_coordinate(dim);
    for (int node = 0; node < tree.size(); ++node) {
      if (tree[node].is_leaf()) by_coordinate[tree[node].begin] = by_node[node] = {0.5, 1.0 + node, 7, 20.0 * node};
    }
    Vector weights = summed_weights(by_coordinate);
    for (double& weight : weights) weight = 1 / std::sqrt(std::max(weight, least));
    Matrix entries = dense(family, set);
    entries.reshape(std::ssize(weights), 2);
    scale_rows(entries.view(), weights);
    const Matrix exact = gram(entries);
    EXPECT_LT(distance(direct_spectral_sum(BlockTensor(family), by_node, least), exact), 1e-14 * norm(exact));
  }
}

}  // namespace
}  // namespace htwave
