// The product is formed at the Gauss points of two coarse grids, where it is a polynomial, and is compressed there.
// See "The residuals" in docs/eigenvalue-bounds.md.
#include "certify/plane_image.hpp"

#include <cmath>
#include <numeric>

#include "linalg/column_space.hpp"
#include "linalg/products.hpp"
#include "space/gauss_values.hpp"
#include "space/projection.hpp"

namespace htwave {
namespace {

constexpr Size fewest_plane_states = 33;
constexpr double most_plane_points = 1 << 25;
/// One coordinate's error meets the other's projected factors. A projection on n terms raises a function's largest
/// value at most n times, and either coordinate may be the first, so the errors count (1 + n) / 2 times.
double coarsening_growth(Size terms) { return (1 + static_cast<double>(terms)) / 2; }
constexpr double plane_coarsening_share = 0.15;  // of the tolerance, for each coordinate before that growth
constexpr double plane_rank_share = 0.1;         // for each of three compressions

/// A leaf's message. The frame's rows are scaled so that their l2 product is that of L2.
enum PlaneLeaf { plane_factors, plane_states, plane_frame };

/// The interaction at the points.
Matrix kernel_values(const TreeOperator& cores, const Message& first, const Message& second) {
  std::array<std::map<int, Size>, 2> columns;
  for (int side = 0; side < 2; ++side) {
    for (const double state : (side == 0 ? first : second)[plane_states].values())
      columns.at(side).emplace(static_cast<int>(state), std::ssize(columns.at(side)));
  }
  const Matrix factors = transposed(second[plane_factors]);
  Matrix partners(first[plane_factors].columns(), factors.columns());
  for (const auto& [state, value] : cores.core(0)) {
    if (columns[0].contains(state[0]) && columns[1].contains(state[1]))
      add(value, factors.view().row_range(columns[1][state[1]], 1), partners.view().row_range(columns[0][state[0]], 1));
  }
  return product(first[plane_factors], partners);
}

/// An orthonormal basis that misses about `tolerance` of all columns together. What it misses is added to `error`.
Matrix spanning_basis(Matrix columns, double tolerance, double& error) {
  ColumnSpace space = column_space(std::move(columns), {}, square(tolerance), any_rank, 1, Team{});
  error += std::sqrt(std::accumulate(space.column_error.begin(), space.column_error.end(), 0.0));
  return std::move(space.basis);
}

/// Sets the root, and returns for each leaf its basis at the points and the norms of their shares.
std::array<Message, 2> compress_products(const Matrix& kernel, const TensorNode& root,
                                         const std::array<Message, 2>& leaves, double tolerance, TensorNode& result,
                                         double& error) {
  // Member k is about sides[0][k]' sides[1][k]. The rows of the first are orthonormal.
  std::array<std::vector<Matrix>, 2> sides;
  std::vector<Matrix> weighted;
  double largest = 0;
  for (Size k = 0; k < root.rank(); ++k) {
    Matrix core(root.values.view().column_range(k, 1));
    core.reshape(root.first_rank, root.second_rank);
    Matrix values = product(product(leaves[0][plane_frame], core), transpose(leaves[1][plane_frame]));
    std::ranges::transform(values.values(), kernel.values(), values.values().begin(), std::multiplies());
    double own = 0;
    const Matrix basis = spanning_basis(values, tolerance, own);
    largest = std::max(largest, own);
    sides[0].push_back(transposed(basis));
    sides[1].push_back(product(transpose(basis), values));
    weighted.push_back(product(triangular_factor(transposed(sides[1].back())), sides[0].back()));
  }
  error += largest;
  std::array bases{spanning_basis(transposed(stacked(weighted)), tolerance, error),
                   spanning_basis(transposed(stacked(sides[1])), tolerance, error)};
  result = {Matrix(bases[0].columns() * bases[1].columns(), root.rank()), bases[0].columns(), bases[1].columns()};
  for (Size k = 0; k < root.rank(); ++k) {
    const Matrix core = product(transpose(product(sides[0][k], bases[0])), product(sides[1][k], bases[1]));
    copy(core.view().reshaped(core.size(), 1), result.values.view().column_range(k, 1));
  }
  return {message_of(std::move(bases[0]), row_matrix(column_norms(unfold(result, 0)))),
          message_of(std::move(bases[1]), row_matrix(column_norms(unfold(result, 1))))};
}

Vector root_weights(const CoarseFactors& coarse, double power) {
  Vector weights = gauss_weights(coarse.functions.grid, coarse.terms);
  for (double& weight : weights) weight = std::pow(weight, power / 2);
  return weights;
}

}  // namespace

std::optional<PlaneImage> plane_image(const Operator& op, const CellTensor& family,
                                      const std::function<Vector(int)>& weights, double value_norm, double tolerance) {
  const Tree& tree = op.tree();
  if (tree.dim() != 2 || op.has_capacity() || op.cores().states(1) < fewest_plane_states) return {};
  const auto has_other_states = [&](int node) {
    for (Size state = TreeOperator::first_open_state; node != 0 && state < op.cores().states(node); ++state) {
      if (!op.factors(node).holds(state)) return 1.0;
    }
    return 0.0;
  };
  if (tree.max(has_other_states) > 0) return {};
  std::vector<CoarseFactors> coarse(tree.size());
  const std::vector<Vector> found = tree.gather([&](int node) {
    if (node == 0) return Vector{};
    const CoarseFactors& own = coarse[node] = coarse_factors(op.states(node), op.factors(node), family.leaf(node),
                                                             weights(node), plane_coarsening_share * tolerance);
    return Vector{static_cast<double>(own.functions.grid.cells() * own.terms),
                  coarsening_growth(own.functions.terms) * own.error};
  });
  if (found[1][0] * found[2][0] > most_plane_points) return {};

  PlaneImage image{std::vector<FactorImages>(tree.size()), {}, found[1][1] + found[2][1]};
  std::array<Message, 2> bases;
  const auto multiply_out = [&](Task task, Message first, Message second) {
    if (task.node != 0) {
      const CoarseFactors& own = coarse[task.node];
      const Cellwise frame = family.leaf(task.node);
      Matrix values = gauss_values(projected(frame, own.functions.grid, frame.terms), own.terms);
      scale_rows(values.view(), root_weights(own, 1));
      return message_of(gauss_values(own.functions, own.terms),
                        row_matrix(Vector(own.states.begin(), own.states.end())), std::move(values));
    }
    const Matrix kernel = kernel_values(op.cores(), first, second);
    double error = 0;
    bases = compress_products(kernel, family.tensor[0], {std::move(first), std::move(second)},
                              plane_rank_share * tolerance / value_norm, image.root, error);
    return message_of(Matrix::scalar(error));
  };
  image.error += value_norm * tree.up(multiply_out)[0][0];
  tree.down([&](Task task, Message above) {
    if (task.node == 0) return std::move(bases);
    const CoarseFactors& own = coarse[task.node];
    FactorImages& leaf = image.leaves[task.node];
    leaf.functions = Cellwise::zero(own.functions.grid, own.terms, above[0].columns());
    scale_rows(above[0].view(), root_weights(own, -1));
    add_gauss_values(above[0], leaf.functions);
    for (const double share : above[1].values()) leaf.weights.push_back(value_norm * share);
    return std::array<Message, 2>{};
  });
  return image;
}

void replace_products(const HTensor& family, const TensorNode& root, BlockTensor& x) {
  for (const int leaf : {1, 2}) x[leaf].ranks[2] = x[leaf].leaf.rank();
  if (!x.tree->owns(0)) return;
  const Size first = TreeOperator::first_open_state * family[0].first_rank;
  const Size second = TreeOperator::first_open_state * family[0].second_rank;
  std::erase_if(x[0].blocks, [&](const Block& block) { return block.offset[0] >= first; });
  x[0].blocks.push_back({{first, second, 0}, 1, &root});
  x[0].ranks = {first + root.first_rank, second + root.second_rank, root.rank()};
}

}  // namespace htwave
