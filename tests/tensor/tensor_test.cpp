#include "core/counters.hpp"
#include "core/limits.hpp"
#include "support/tensors.hpp"
#include "tensor/contraction.hpp"
#include "tensor/exponential_sums.hpp"
#include "tensor/narrow_sum.hpp"

namespace htwave {
namespace {

struct Shape {
  int dim;
  TreeShape tree;
  int team_min_rank;
};

class Tensors : public testing::TestWithParam<Shape> {
 protected:
  static constexpr Size size = 6;
  const int dim = GetParam().dim;
  const Tree tree{world(), dim, GetParam().tree, GetParam().team_min_rank};
  const Support support = consecutive(size);
  const HTensor v = decaying_tensor(tree, support, 5, 1);
  const Matrix full = dense(v, support);
  const double rounding = 1e-13 * norm(full);
  const EnergyWeights weights = [](int, const Support& indices) {
    Vector values;
    for (const Index index : indices) values.push_back(std::pow(4.0, index));
    return values;
  };
  const Vector energies = summed_weights(std::vector(dim, weights(0, support)));

  [[nodiscard]] Hsvd decomposed() const { return hsvd(orthogonalise(BlockTensor(v))); }
  [[nodiscard]] double energy_norm(const Matrix& row) const {
    return norm(weighted(row, energies, [](double s) { return std::sqrt(s); }));
  }

  /// Rows are the indices of the node's coordinates.
  [[nodiscard]] Matrix matricisation(int node) const {
    const auto count = [](int coordinates) { return static_cast<Size>(std::lround(std::pow(size, coordinates))); };
    const Size inside = count(tree[node].end - tree[node].begin);
    const Size after = count(dim - tree[node].end);
    Matrix result(inside, full.size() / inside);
    for (Size i = 0; i < full.size(); ++i)
      result(i / after % inside, i / after / inside * after + i % after) = full(0, i);
    return result;
  }
};
INSTANTIATE_TEST_SUITE_P(All, Tensors,
                         testing::Values(Shape{1, TreeShape::balanced, 100}, Shape{2, TreeShape::balanced, 2},
                                         Shape{4, TreeShape::balanced, 100}, Shape{4, TreeShape::linear, 2},
                                         Shape{5, TreeShape::balanced, 2}));

TEST_P(Tensors, SumsAndInnerProductsAreExact) {
  const HTensor w = decaying_tensor(tree, {1, 3, 4}, 2, 2);
  const Matrix other = dense(w, support);
  const HTensor sum = orthogonalise(BlockTensor(v) + BlockTensor(w, -1));
  EXPECT_LT(distance(dense(sum, support), difference(full, other)), rounding);
  EXPECT_NEAR(orthogonal_norm(sum), distance(full, other), rounding);
  EXPECT_NEAR(inner_product(BlockTensor(v, 2), w), 2 * dot(full.values(), other.values()), rounding * norm(other));
}

TEST_P(Tensors, ZeroSurvivesEveryReduction) {
  const HTensor zero = zero_tensor(tree);
  const Truncation cut = reduce(BlockTensor(zero) + BlockTensor(zero), 1, 1);
  EXPECT_EQ(norm(dense(cut.tensor, support)), 0);
  EXPECT_EQ(max_rank(cut.tensor), 1);
}

TEST_P(Tensors, HsvdHasTheSingularValuesAndContractionsOfTheMatricisations) {
  const Hsvd result = decomposed();
  EXPECT_LT(distance(dense(result.tensor, support), full), rounding);
  const std::vector<Vector> contractions = squared_contractions(result);
  tree.each_node([&](int node) {
    const Vector exact = right_singular(matricisation(node)).values;
    for (std::size_t j = 0; j < result.sigma[node].size(); ++j) EXPECT_NEAR(result.sigma[node][j], exact[j], rounding);
    if (!tree[node].is_leaf()) return;
    EXPECT_LT(distance(row_matrix(contractions[node]), row_matrix(squared_row_norms(matricisation(node)))),
              rounding * norm(full));
  });
}

TEST_P(Tensors, RecompressIsBoundedAndQuasiOptimal) {
  for (const double relative : {0.3, 0.03, 1e-3}) {
    const double tolerance = relative * norm(full);
    const Truncation cut = recompress(decomposed(), tolerance);
    EXPECT_LE(cut.error, tolerance);
    EXPECT_LE(distance(dense(cut.tensor, support), full), cut.error + rounding);
    // No tensor of these ranks beats any one matricisation's best error.
    const double best = tree.max([&](int node) {
      const Vector sigma = right_singular(matricisation(node)).values;
      const auto tail = std::span(sigma).subspan(cut.tensor[node].rank());
      return std::sqrt(dot(tail, tail));
    });
    EXPECT_LE(cut.error, std::sqrt(std::max(2 * dim - 3, 1)) * best + rounding);
    const int rank = max_rank(cut.tensor);
    EXPECT_TRUE(relative < 0.1 || rank < 5);
    if (rank > 1) {
      EXPECT_TRUE(recompress(decomposed(), tolerance, rank - 1).rank_capped);
    }
  }
}

TEST_P(Tensors, TheCheapestColumnsAreDroppedWhereverTheyStand) {
  std::vector<Vector> costs(tree.size(), Vector{1, 1, 1, 1, 1});
  HTensor without = v;
  for (int node = 3; node < tree.size(); ++node) {
    if (tree[node].parent == 0) continue;
    costs[node][node % 4] = 0;
    if (tree.owns(node)) scale(without[node].values.view().column_range(node % 4, 1), 0);
  }
  costs[0] = {1};
  const Truncation cut = drop_columns(v, costs, 0.5, any_rank);
  EXPECT_EQ(cut.error, 0);
  EXPECT_LT(distance(dense(cut.tensor, support), dense(without, support)), rounding);
}

TEST_P(Tensors, CoarsenIsBoundedAndQuasiOptimal) {
  const double tolerance = 0.25 * norm(full);
  const Approximation cut = coarsen(decomposed(), tolerance);
  const Size dropped = dim * size - support_size(cut.tensor);
  EXPECT_GT(dropped, 0);
  EXPECT_LE(cut.error, tolerance);
  EXPECT_LE(distance(dense(cut.tensor, support), full), cut.error + rounding);
  // Any other choice of as many indices has a larger sum of squared contractions, and errs by 1/sqrt(d) of it.
  Vector all;
  for (const Vector& leaf : tree.gather(
           [&](int node) { return tree[node].is_leaf() ? squared_row_norms(matricisation(node)) : Vector{}; })) {
    all.insert(all.end(), leaf.begin(), leaf.end());
  }
  std::ranges::sort(all);
  const double least = dot(std::span(all).first(dropped), Vector(dropped, 1.0));
  EXPECT_NEAR(cut.error, std::sqrt(least), rounding);
  EXPECT_GT(least + all[dropped], square(tolerance));
}

TEST_P(Tensors, EnergyReductionEstimatesItsError) {
  EXPECT_NEAR(energy_profile(v, weights).norm, energy_norm(full), 1e-12 * energy_norm(full));
  const double tolerance = 0.3 * energy_norm(full);
  const Truncation cut = reduce_in_energy(decomposed(), weights, tolerance, 0);
  EXPECT_LE(energy_norm(difference(dense(cut.tensor, support), full)), 1.3 * cut.error + 100 * rounding);
  const Approximation sparse = coarsen_in_energy(v, weights, tolerance);
  EXPECT_LT(support_size(sparse.tensor), dim * size);
  EXPECT_LE(energy_norm(difference(dense(sparse.tensor, support), full)), sparse.error + 100 * rounding);
}

TEST_P(Tensors, ScaledTermsAreMeasuredAndSummedWithinTheirError) {
  const HTensor w = decaying_tensor(tree, support, 3, 5);
  const BlockTensor x = BlockTensor(v) + BlockTensor(w, -1);
  const Matrix entries = difference(full, dense(w, support));
  ExponentialSum sum;
  for (int l = 0; l < 10; ++l) {
    sum.rates.push_back(std::pow(0.4, l));
    sum.weights.push_back(std::sqrt(sum.rates.back()));
  }
  for (const auto& [arithmetic, varying] : {std::pair(Arithmetic::gram, dim), std::pair(Arithmetic::orthogonal, dim),
                                            std::pair(Arithmetic::gram, 1), std::pair(Arithmetic::orthogonal, 1)}) {
    // The coordinates after the varying ones have constant weights.
    std::vector<Vector> own(dim, Vector(size, 0.7));
    std::fill_n(own.begin(), varying, weights(0, support));
    const Vector sums = summed_weights(own);
    const auto in_energy = [&](const Matrix& row) {
      return norm(weighted(row, sums, [](double s) { return std::sqrt(s); }));
    };
    const Matrix exact = weighted(entries, sums, sum);
    const ScaledTerms terms(
        x, [&](int node, const Support&) { return own[tree[node].begin]; }, arithmetic);
    EXPECT_TRUE(terms.has_steady() || varying > 1 || dim < 4);
    EXPECT_NEAR(terms.squared_norms({0.01})[0],
                squared_norm(weighted(entries, sums, [](double s) { return std::exp(-0.01 * s); })),
                1e-12 * squared_norm(entries));
    for (const double relative : {0.3, 1e-3, 1e-6}) {
      const Approximation plain = sum_terms(terms, sum, relative * norm(exact), Norm::l2);
      EXPECT_LE(plain.error, relative * norm(exact));
      EXPECT_LE(distance(dense(plain.tensor, support), exact), plain.error + 1e-11 * norm(exact));
      const Approximation energetic = sum_terms(terms, sum, relative * in_energy(exact), Norm::energy);
      EXPECT_LE(in_energy(difference(dense(energetic.tensor, support), exact)), relative * in_energy(exact));
    }
  }
}

TEST_P(Tensors, ANarrowSumMeetsItsToleranceWithAboutTheRanksThatItNeeds) {
  const HTensor first = decaying_tensor(tree, support, 2, 5, 0.8);
  const HTensor second = decaying_tensor(tree, support, 1, 6, 0.8);
  const BlockTensor x = BlockTensor(first) + BlockTensor(second, -1);
  const ScaledTerms terms(x, weights, Arithmetic::gram);
  EXPECT_EQ(is_narrow(terms), dim > 1);
  if (dim == 1) return;
  const ExponentialSum sum = reciprocal({1, 1e4}, 1e-4).sum;
  const Matrix exact = weighted(difference(dense(first, support), dense(second, support)), energies, sum);
  for (const double relative : {0.1, 1e-4, 1e-11}) {
    const double tolerance = relative * energy_norm(exact);
    const Approximation found = narrow_sum(terms, sum, tolerance);
    EXPECT_LE(found.error, tolerance);
    EXPECT_LE(energy_norm(difference(dense(found.tensor, support), exact)), 1.5 * tolerance);
    // A ceiling on the energies changes what errors cost, but not the sum.
    EXPECT_LE(distance(dense(narrow_sum(terms, sum, relative * norm(exact), 2).tensor, support), exact),
              relative * norm(exact));
    if (relative < 1e-8) continue;  // what the Gram matrices cannot tell is kept
    const Hsvd whole = hsvd(narrow_sum(terms, sum, 0).tensor);
    EXPECT_LE(max_rank(found.tensor), max_rank(reduce_in_energy(whole, weights, tolerance / 5, 0).tensor));
  }
}

TEST_P(Tensors, AFailureAtAnyNodeReachesEveryProcess) {
  for (int culprit = 0; culprit < tree.size(); ++culprit) {
    const auto fail_there = [&](Task task) {
      if (task.node == culprit && task.item == 1) throw Error(Error::Kind::file, "planted");
      return Message{};
    };
    EXPECT_THROW(tree.up([&](Task task, const Message&, const Message&) { return fail_there(task); }, {3}), Error);
    EXPECT_THROW(tree.down(
                     [&](Task task, const Message&) {
                       return std::array{fail_there(task), Message{}};
                     },
                     {3}),
                 Error);
  }
  const Limits limits(world().rank() == tree[0].owner ? 0 : std::int64_t{1} << 40, {});
  EXPECT_THROW((void)decomposed(), Error);
}

TEST(Contraction, TheTriangularFactorHasTheGramMatrixOfTheExpansion) {
  const TensorNode large{random_matrix(Size{7} * 8, 9, 1), 7, 8};
  const TensorNode small{random_matrix(Size{2} * 1, 3, 2), 2, 1};
  const BlockNode node{
      {},
      {{{0, 0, 0}, 1, &large}, {{7, 0, 9}, 2, &large}, {{0, 8, 9}, -1, &large}, {{14, 16, 18}, 1, &small}},
      {16, 17, 21}};
  for (int target = 0; target < 3; ++target) {
    const Contraction contraction = target == 2 ? Contraction::upwards(node) : Contraction::downwards(node, target);
    for (const Size rows : {1, 7, 14, 30}) {
      const Matrix a = triangular_factor(random_matrix(rows, node.ranks[target == 0 ? 1 : 0], 3));
      const Matrix b = triangular_factor(random_matrix(30, node.ranks[target == 2 ? 1 : 2], 4));
      const Matrix exact = gram(contraction.expand(a, b));
      EXPECT_LT(distance(gram(contraction.triangular_factor(a, b, Team())), exact), 1e-14 * norm(exact));
      EXPECT_LT(distance(contraction.gram(gram(a), gram(b)), exact), 1e-14 * norm(exact));
    }
  }
}

TEST(Contraction, ANodeFullOfSmallBlocksHasTheGramMatrixOfItsExpansion) {
  const TensorNode core{random_matrix(Size{2} * 3, 2, 1), 2, 3};
  constexpr Size states = 9;
  const Matrix coefficients = random_matrix(states * states, states, 2);
  BlockNode node{{}, {}, {2 * states, 3 * states, 2 * states}};
  for (Size n = 0; n < coefficients.size(); ++n) {
    node.blocks.push_back(
        {{2 * (n / states / states), 3 * (n / states % states), 2 * (n % states)}, coefficients.values()[n], &core});
  }
  for (int target = 0; target < 3; ++target) {
    const Contraction contraction = target == 2 ? Contraction::upwards(node) : Contraction::downwards(node, target);
    const Matrix a = random_matrix(30, node.ranks[target == 0 ? 1 : 0], 3);
    const Matrix b = random_matrix(30, node.ranks[target == 2 ? 1 : 2], 4);
    const Matrix exact = gram(contraction.expand(a, b));
    EXPECT_LT(distance(contraction.gram(gram(a), gram(b)), exact), 1e-14 * norm(exact));
  }
}

TEST(Contraction, ATeamGetsTheResultsOfOneProcess) {
  const int leader = world().size() - 1;
  const Team team(world().range(0, world().size()), leader);
  if (world().rank() != leader) return team.serve(Contraction::part);
  const TensorNode core{random_matrix(Size{49} * 47, 46, 1), 49, 47};
  const BlockNode node{{}, {{{0, 0, 0}, 1, &core}, {{49, 0, 46}, 2, &core}, {{0, 47, 46}, -1, &core}}, {98, 94, 92}};
  const auto expect_same = [](const Matrix& found, const Matrix& exact) {
    EXPECT_LT(distance(found, exact), 1e-13 * norm(exact));
  };
  for (int target = 0; target < 3; ++target) {
    const Contraction contraction = target == 2 ? Contraction::upwards(node) : Contraction::downwards(node, target);
    const Matrix a = triangular_factor(random_matrix(60, node.ranks[target == 0 ? 1 : 0], 3));
    const Matrix b = triangular_factor(random_matrix(9, node.ranks[target == 2 ? 1 : 2], 4));
    const Matrix whole = contraction.expand(a, b);
    const Matrix factor = random_matrix(5, whole.columns(), 5);
    const Matrix basis = random_matrix(whole.rows(), 7, 6);
    const std::int64_t calls = counters().scalapack_calls;
    expect_same(contraction.expand_times(a, b, factor, team), product(whole, transpose(factor)));
    expect_same(contraction.projected(a, b, basis, team), product(transpose(basis), whole));
    expect_same(contraction.gram(gram(a), gram(b), team), gram(whole));
    expect_same(gram(contraction.triangular_factor(a, b, team)), gram(whole));
    EXPECT_EQ(counters().scalapack_calls - calls, world().size() > 1 ? 4 : 0);
  }
  team.dismiss();
}

TEST(Placement, SharesTheNodesEvenlyAndCutsFewEdges) {
  for (const TreeShape shape : {TreeShape::balanced, TreeShape::linear}) {
    const Tree tree(world(), 100, shape);
    int owned = 0;
    int cut = 0;
    for (int node = 0; node < tree.size(); ++node) {
      owned += tree.owns(node) ? 1 : 0;
      cut += node > 0 && tree[node].owner != tree[tree[node].parent].owner ? 1 : 0;
    }
    EXPECT_LE(owned, tree.size() / world().size() + 1);
    EXPECT_LE(cut, 7 * (world().size() - 1));
  }
}

}  // namespace
}  // namespace htwave
