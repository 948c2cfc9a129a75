// A term that does not separate: fits on boxes, then a product mesh, then low ranks. See docs/bound.md.
#include <numeric>

#include "core/fail.hpp"
#include "formula/program.hpp"
#include "function/brick_tree.hpp"
#include "function/dyadic_cells.hpp"
#include "function/source_terms.hpp"
#include "linalg/column_space.hpp"
#include "linalg/products.hpp"
#include "tensor/hsvd.hpp"

namespace htwave {
namespace {

/// The coarse aim over the fine one.
constexpr double coarse_aim_factor = 300;
// The numbers of coefficients on the product mesh, in two and in three dimensions, and the ranks. Up to the modest
// ones the fine aim is worth their cost.
constexpr std::array modest_coefficients{3e5, 2e6};
constexpr std::array most_coefficients{5e6, 1.6e7};
constexpr Size modest_rank = 40;
/// The share of the box in which a formula may be without a bound.
constexpr double largest_singular_volume = 0.05;

double coefficient_count(const std::vector<Mesh>& meshes) {
  double count = 1;
  for (const Mesh& mesh : meshes) count *= static_cast<double>(std::ssize(mesh) * order);
  return count;
}

/// Each row of `functions` is one on the mesh. Returns rows whose norms bound theirs as functionals: the integral of e
/// times a test function is the product of their means, less that of the antiderivative of e - mean against the slope.
Matrix as_functionals(View functions, const Mesh& mesh, double value_norm, double slope_norm) {
  std::array<double, order + 1> links{};
  for (Size m = 1; m <= order; ++m) links.at(m) = legendre_link(m);
  Matrix result(functions.rows, std::ssize(mesh) * (order + 1) + 1);
  Vector roots;
  for (const Cell& cell : mesh) roots.push_back(std::sqrt(cell.width()));
  for (Size row = 0; row < functions.rows; ++row) {
    double mean = 0;
    for (Size c = 0; c < std::ssize(mesh); ++c) mean += roots[c] * functions(row, c * order);
    double so_far = 0;
    for (Size c = 0; c < std::ssize(mesh); ++c) {
      double* primitive = &result(row, c * (order + 1));
      const double factor = slope_norm * square(roots[c]);
      const double constant = functions(row, c * order) - mean * roots[c];
      primitive[0] = slope_norm * so_far * roots[c] + factor * constant / 2;
      for (Size m = 0; m < order; ++m) {
        const double entry = factor * (m == 0 ? constant : functions(row, c * order + m));
        primitive[m + 1] += links[m + 1] * entry;
        if (m > 0) primitive[m - 1] -= links[m] * entry;
      }
      so_far += roots[c] * constant;
    }
    result(row, result.columns() - 1) = value_norm * mean;
  }
  return result;
}

/// A function as a core and orthonormal functions of each coordinate, in units of 2^exponent.
struct Tucker {
  Matrix core;  ///< the last coordinate's index runs fastest
  std::vector<Piecewise> leaves;
  int exponent = 0;
  double error = 0;
  Rigour rigour = Rigour::enclosed;
};

/// Cuts the rank of the core's last index, which belongs to the given coordinate, and moves that index to the front.
void truncate_last(Tucker& f, int i, const TestNorms& norms, Aims allowed) {
  Piecewise& leaf = f.leaves[i];
  const Size rows = std::ssize(leaf.mesh) * order;
  f.core.reshape(f.core.size() / rows, rows);
  const auto cut = [&](double error, Size rank_limit) {
    return column_space(as_functionals(f.core, leaf.mesh, norms.value, norms.slopes[i]), {}, square(error) / 2,
                        rank_limit, i, Team{});
  };
  ColumnSpace partners = cut(allowed.coarse, any_rank);
  if (partners.basis.columns() < modest_rank) partners = cut(allowed.fine, modest_rank);
  // The mean and the antiderivative add up to at most sqrt(2) times the root of their squares.
  f.error += std::sqrt(2 * std::accumulate(partners.column_error.begin(), partners.column_error.end(), 0.0));
  Qr factors = qr(product(transpose(f.core), partners.basis));
  leaf.coefficients = std::move(factors.q);
  f.core = product(factors.r, transpose(partners.basis));
}

Tucker approximate(const Term& term, const SourceResolution& how) {
  const DataSpace& space = how.space;
  const int dim = space.tree->dim();
  const auto* formula = term.general.target<Formula>();
  const std::unique_ptr<BoxFitter> fitter = formula != nullptr
                                                ? formula_fitter(formula->expression(), space, how.option)
                                                : sampling_fitter(term.general, space, how.option);
  Aims aims{how.accuracy, coarse_aim_factor * how.accuracy};
  const Partition partition(*fitter, space, aims);
  if (partition.unbounded_volume() > largest_singular_volume || !std::isfinite(partition.error()))
    refuse("{} has a term that does not separate, and no finite bound for it is found", how.option);
  if (formula == nullptr && partition.largest_value() == 0) {
    Tucker zero{Matrix(1, 1), std::vector(dim, Piecewise::linear(1)), 0, 0};
    zero.rigour = Rigour::sampled;
    return zero;
  }
  // Later steps need not be much better than the fits.
  const double reached = partition.size() > 0 ? partition.error() / partition.size() : 1;
  aims = {std::max(aims.fine, reached / 8), std::max(aims.coarse, reached / 2)};

  double allowance = aims.fine / dim;
  BrickTree bricks(partition, *fitter, space, allowance);
  while (true) {
    const double count = coefficient_count(product_mesh(bricks.bricks(), dim));
    if (count <= (2 * allowance * dim < aims.coarse ? modest_coefficients : most_coefficients).at(dim - 2)) break;
    if (partition.size() == 0)
      refuse(
          "{} has a term that does not separate and is too rough to resolve; smooth it, or write it as a sum of "
          "products of functions of one coordinate",
          how.option);
    bricks.coarsen(allowance *= 2);
  }
  const Vector merging = bricks.merging_errors();
  ProductFunction full = on_product_mesh(bricks.bricks(), dim);
  Tucker f{std::move(full.coefficients), {}, bricks.exponent(), bricks.fit_error() + std::sqrt(dot(merging, merging))};
  f.rigour =
      formula == nullptr ? Rigour::sampled : (partition.unbounded_volume() > 0 ? Rigour::singular : Rigour::enclosed);
  for (Mesh& mesh : full.meshes) f.leaves.push_back({std::move(mesh), {}});

  const double size = std::ldexp(partition.size(), -f.exponent);
  const Aims each{std::max(aims.fine * size, f.error / 4) / dim, std::max(aims.coarse * size, f.error / 2) / dim};
  for (int i = dim - 1; i >= 0; --i) truncate_last(f, i, space.norms, each);
  return f;
}

}  // namespace

// The root's owner does the work and sends each subtree its part. In both tree shapes a first child is then a leaf.
FunctionTensor resolve_general(const Term& term, const SourceResolution& how) {
  const Tree& tree = *how.space.tree;
  FunctionTensor f(tree);
  Vector facts;
  const auto encoded = [](const Mesh& mesh) {
    Matrix levels(1, std::ssize(mesh));
    std::ranges::transform(mesh, levels.values().begin(), &Cell::level);
    return levels;
  };
  const auto decoded = [](const Matrix& levels) {
    Mesh mesh;
    std::int64_t start = 0;
    for (const double level : levels.values()) {
      const int shift = deepest_level - static_cast<int>(level);
      mesh.push_back({static_cast<int>(level), start >> shift});
      start += std::int64_t{1} << shift;
    }
    return mesh;
  };
  // A message is the node's transfer tensor or mode frame, and then what its subtree needs in preorder.
  tree.down([&](Task task, Message above) -> std::array<Message, 2> {
    if (task.node == 0) {
      Tucker whole = approximate(term, how);
      facts = {static_cast<double>(whole.exponent), whole.error, static_cast<double>(whole.rigour)};
      whole.core.reshape(whole.core.size(), 1);
      above.push_back(std::move(whole.core));
      for (Piecewise& leaf : whole.leaves)
        above.insert(above.end(), {std::move(leaf.coefficients), encoded(leaf.mesh)});
    }
    if (tree[task.node].is_leaf()) {
      f.set_leaf(task.node, on_grid({decoded(above[1]), std::move(above[0])}, how.space.spans[tree[task.node].begin]));
      f.features[task.node] = features_of(f.grids[task.node]);
      return {};
    }
    const Size first_rank = above[1].columns();
    const Size second_rank = above[0].rows() / first_rank;
    std::array<Message, 2> below{Message(above.begin() + 1, above.begin() + 3),
                                 Message(above.begin() + 3, above.end())};
    if (below[1].size() == 2) {
      f.tensor[task.node] = {std::move(above[0]), first_rank, second_rank};
      return below;
    }
    Qr factors = qr(transposed(above[0].view().reshaped(first_rank, second_rank)));
    f.tensor[task.node] = {transposed(factors.r), first_rank, factors.q.columns()};
    f.tensor[task.node].values.reshape(first_rank * factors.q.columns(), 1);
    below[1].insert(below[1].begin(), std::move(factors.q));
    return below;
  });
  facts = tree.comm().broadcast(facts, tree[0].owner);
  f.exponent = static_cast<std::int64_t>(facts[0]);
  f.error = {Scaled(facts[1], f.exponent), static_cast<Rigour>(facts[2])};
  normalise(f, term.coefficient);
  return f;
}

}  // namespace htwave
