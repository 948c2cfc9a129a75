#include "tensor/tree_operator.hpp"

#include "support/tensors.hpp"
#include "tensor/hsvd.hpp"
#include "tensor/term_sizes.hpp"

namespace htwave {
namespace {

constexpr Size size = 3;
constexpr int operators = 3;  // of each coordinate

Matrix leaf_matrix(int coordinate, Size state) {
  return state == TreeOperator::identity_state ? Matrix::identity(size)
                                               : random_matrix(size, size, Size{10} * coordinate + state);
}

Matrix along(int coordinate, Size state, const Matrix& x) {
  const auto rows = static_cast<Size>(std::lround(std::pow(size, coordinate + 1)));
  Matrix result = transform_second(x.view().reshaped(rows, x.size() / rows), leaf_matrix(coordinate, state));
  result.reshape(1, x.size());
  return result;
}

Size largest_rank(const Tree& tree, const ProductSum& products) {
  const TreeOperator op(tree, products, std::vector(tree.dim(), std::vector<TreeOperator::Kind>(1)));
  Size largest = 0;
  for (int node = 0; node < tree.size(); ++node) largest = std::max(largest, op.states(node));
  return largest;
}

TEST(TreeOperator, EqualsItsProducts) {
  constexpr int dim = 5;
  for (std::uint64_t seed = 0; seed < 20; ++seed) {
    const Tree tree(world(), dim, seed % 2 == 0 ? TreeShape::balanced : TreeShape::linear);
    const Support set = consecutive(size);
    const HTensor v = decaying_tensor(tree, set, 2, seed, 0.8);
    const Matrix full = dense(v, set);
    Matrix exact(1, full.size());
    for (int i = 0; i < dim; ++i) add(1, along(i, TreeOperator::complete_state, full), exact.view());
    std::mt19937_64 random(seed);
    ProductSum products;
    while (products.size() < static_cast<Size>(3 * seed)) {
      std::vector<ProductSum::Factor> factors;
      Matrix image = full;
      for (int i = 0; i < dim; ++i) {
        if (random() % 2 == 0) continue;
        factors.push_back({i, static_cast<int>(random() % operators)});
        image = along(i, TreeOperator::first_open_state + factors.back().number, image);
      }
      if (factors.size() < 2) continue;
      products.add(static_cast<double>(random() % 5) - 1.5, factors);
      add(products.coefficients.back(), image, exact.view());
    }
    const TreeOperator op(tree, products,
                          std::vector(dim, std::vector<TreeOperator::Kind>{{}, {}, {trial_derivative}}));
    const BlockTensor image = op.apply(v, [&](int node) {
      TensorNode frames{.values = Matrix(size, 0), .support = set};
      for (Size state = 0; state < op.states(node); ++state)
        frames.values = side_by_side(frames.values, product(leaf_matrix(tree[node].begin, state), v[node].values));
      return frames;
    });
    EXPECT_LT(distance(dense(orthogonalise(image), set), exact), 1e-12 * norm(exact)) << "seed " << seed;
  }
}

TEST(TreeOperator, SummedTermNormsAreBoundedAndExactForAProduct) {
  constexpr int dim = 5;
  const Support set = consecutive(size);
  for (std::uint64_t seed = 0; seed < 8; ++seed) {
    const Tree tree(world(), dim, seed % 2 == 0 ? TreeShape::balanced : TreeShape::linear);
    const bool is_product = seed < 4;
    const HTensor drawn = decaying_tensor(tree, set, is_product ? 1 : 3, seed, 0.5);
    const HTensor v = hsvd(orthogonalise(BlockTensor(drawn))).tensor;
    const Matrix full = dense(v, set);
    double exact = 0;
    ProductSum products;
    for (int i = 0; i < dim; ++i) {
      exact += norm(along(i, TreeOperator::complete_state, full));
      if (i == 0) continue;
      products.add(i - 2.5, {{{i - 1, 0}, {i, 1}}});
      const Size first = TreeOperator::first_open_state;
      exact += std::abs(i - 2.5) * norm(along(i - 1, first, along(i, first + 1, full)));
    }
    const TreeOperator op(tree, products, std::vector(dim, std::vector<TreeOperator::Kind>(2)));
    std::vector<Matrix> images(tree.size(), Matrix(size, 0));
    tree.each_leaf([&](int node, int i) {
      for (Size state = 0; state < op.states(node); ++state)
        images[node] = side_by_side(images[node], product(leaf_matrix(i, state), v[node].values));
    });
    const EnergyProfile profile = energy_profile(v, [](int, const Support& rows) { return Vector(rows.size()); });
    const double found = summed_term_norms(op, v, profile, [&](int node) { return View(images[node]); });
    EXPECT_GT(found, (1 - 1e-13) * exact) << "seed " << seed;
    EXPECT_LT(found, (is_product ? 1 + 1e-13 : 2) * exact) << "seed " << seed;
  }
}

TEST(TreeOperator, HasTheLeastRanks) {
  constexpr int dim = 32;
  ProductSum pairs;
  ProductSum chain;
  for (int i = 0; i < dim; ++i) {
    if (i > 0) chain.add(i, {{{i - 1, 0}, {i, 0}}});
    for (int j = i + 1; j < dim; ++j) pairs.add(0.3 * (i + 1) * (j + 1), {{{i, 0}, {j, 0}}});
  }
  const Tree balanced(world(), dim, TreeShape::balanced);
  EXPECT_EQ(largest_rank(balanced, pairs), 3);
  EXPECT_EQ(largest_rank(balanced, chain), 4);
  EXPECT_EQ(largest_rank(Tree(world(), dim, TreeShape::linear), chain), 3);
}

TEST(TreeOperator, PartnersAddUpTheProducts) {
  const Tree tree(world(), 3, TreeShape::linear);
  ProductSum products;
  products.add(-2, {{{0, 0}, {1, 0}}});
  products.add(3, {{{0, 0}, {2, 0}}});
  const TreeOperator op(tree, products, {{{test_derivative}}, {{trial_derivative}}, {{0}}});
  std::vector<std::vector<SizeByDerivatives>> sizes(tree.size());
  int first = 0;
  for (int node = 0; node < tree.size(); ++node) {
    if (!tree[node].is_leaf()) continue;
    const int i = tree[node].begin;
    sizes[node] = {{1, 0, 0, 0}, {0, 0, 0, 1}, {i == 2 ? 5.0 : 0, i == 1 ? 7.0 : 0, i == 0 ? 1.0 : 0, 0}};
    first = i == 0 ? node : first;
  }
  const std::vector<SizeByDerivatives> partners = op.partners(sizes)[first];
  EXPECT_EQ(partners[TreeOperator::complete_state], (SizeByDerivatives{1, 0, 0, 0}));
  EXPECT_EQ(partners[TreeOperator::first_open_state], (SizeByDerivatives{15, 14, 0, 0}));
}

TEST(TreeOperator, KeepsSmallCoefficientsOfLargeOperators) {
  const Tree tree(world(), 3, TreeShape::linear);
  for (const double large : {1.0, 1e20}) {
    ProductSum products;
    for (int k = 0; k < 4; ++k)
      products.add(k < 2 ? 1 : k * 1e-20, std::array<ProductSum::Factor, 3>{{{0, k % 2}, {1, k / 2}, {2, 0}}});
    const TreeOperator op(tree, products, {{{}, {}}, {{}, {.size = large}}, {{}}});
    for (int node = 1; node < tree.size(); ++node) {
      if (tree[node].is_leaf()) continue;
      EXPECT_EQ(op.states(node) - TreeOperator::first_open_state, large > 1 ? 2 : 1);
    }
  }
}

}  // namespace
}  // namespace htwave
