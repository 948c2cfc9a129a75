#include "solver/solution.hpp"

#include <numeric>

#include "function/moments.hpp"
#include "function/stored_node.hpp"
#include "linalg/factorisations.hpp"
#include "linalg/products.hpp"
#include "problem/distributions.hpp"
#include "space/projection.hpp"
#include "tensor/energy.hpp"

namespace htwave {
namespace {

double weight_near_cuts(const Cellwise& f, const Distribution& distribution) {
  const double lower = at_deviations(distribution, 1 - normal_cut);
  const double upper = at_deviations(distribution, normal_cut - 1);
  const Grid grid = with_breaks(f.grid, {lower, upper});
  const Vector squares = squared_cell_norms(projected(f, grid, f.terms));
  double sum = 0;
  for (Size cell = 0; cell < grid.cells(); ++cell) {
    if (grid.breaks[cell] < lower || grid.breaks[cell] >= upper) sum += squares[cell];
  }
  return sum;
}

/// The mean square by which u differs on each last cell from its value at the inner end. `f` is u times the root.
double change_at_poles(const Cellwise& f, const Distribution& distribution) {
  const Cellwise& given = density_root(distribution);
  const Grid grid = with_breaks(f.grid, given.grid.breaks);
  const Size terms = std::max(f.terms, given.terms);
  const Cellwise root = projected(given, grid, terms);
  double sum = 0;
  for (int end = 0; end < 2; ++end) {
    if (end_power(distribution, end) == 0) continue;
    const Position inner = given.grid.breaks[end == 0 ? 1 : given.grid.cells() - 1];
    const Size place = std::ranges::lower_bound(grid.breaks, inner) - grid.breaks.begin();
    const Size beside = end == 0 ? place : place - 1;
    Cellwise change = projected(f, grid, terms);
    multiply(root.coefficients, row_matrix(end_values(change, beside, end)), change.coefficients.view(),
             -1 / end_values(root, beside, end)[0], 1);
    const Vector squares = squared_cell_norms(change);
    sum += end == 0 ? std::reduce(squares.begin(), squares.begin() + place)
                    : std::reduce(squares.begin() + place, squares.end());
  }
  return sum;
}

}  // namespace

// A power of two is split off at each node, since a product of d means can underflow.
Scaled integral_of(const CellTensor& v, std::span<const Distribution> distributions) {
  const Tree& tree = *v.tensor.tree;
  const auto integrate = [&](Task task, const Message& first, const Message& second) {
    const TensorNode& node = v.tensor[task.node];
    Matrix means;
    double exponent = 0;
    if (first.empty()) {
      const Size j = tree[task.node].begin - (tree.dim() - std::ssize(distributions));
      means = mean_row(v.leaf(task.node), j < 0 ? Distribution{} : distributions[j]);
    } else {
      means = transform_children(node.values, first[0].view().column_range(1, node.first_rank),
                                 second[0].view().column_range(1, node.second_rank));
      exponent = first[0](0, 0) + second[0](0, 0);
    }
    const std::int64_t shift = Scaled(std::sqrt(squared_norm(means))).exponent();
    scale(means.view(), Scaled(1, -shift).value());
    return message_of(side_by_side(Matrix::scalar(exponent + static_cast<double>(shift)), means));
  };
  const Vector root = tree.up(integrate)[0];
  return {root[1], static_cast<std::int64_t>(root[0])};
}

CutWeight cut_weight_of(const CellTensor& v, std::span<const Distribution> distributions) {
  if (std::ranges::all_of(distributions, is_uniform)) return {};
  const Tree& tree = *v.tensor.tree;
  const auto parameter = [&](int node) {
    return tree[node].begin - tree.dim() + static_cast<int>(distributions.size());
  };
  const EnergyProfile profile = energy_profile(v.tensor, [](int, const Support& rows) { return Vector(rows.size()); });
  const std::vector<Vector> shares = tree.gather([&](int node) {
    if (!tree[node].is_leaf() || parameter(node) < 0 || is_uniform(distributions[parameter(node)])) return Vector{0};
    const Distribution& own = distributions[parameter(node)];
    const Cellwise f = mixed(v.leaf(node), square_root_factor(profile.nodes[node].outer));
    const double outer = is_cut(own) ? weight_near_cuts(f, own) : change_at_poles(f, own);
    return Vector{outer > 0 ? outer / squared_norm(f.coefficients) : 0};
  });
  const auto largest = std::ranges::max_element(shares);
  if (largest->front() == 0) return {};
  const int j = parameter(static_cast<int>(largest - shares.begin()));
  return {largest->front(), j, !is_cut(distributions[j])};
}

StoredFunction stored(Iterate v, std::int64_t exponent) {
  const Tree& tree = *v->tensor.tree;
  const auto read = [&tree, v = std::move(v)](int k) {
    return tree[k].is_leaf() ? store_leaf(v->leaf(k)) : store_transfer(v->tensor[k]);
  };
  return {tree.children(), read, Scaled(1, exponent)};
}

bool lies_on(const CellTensor& v, std::span<const Span> spans) {
  const Tree& tree = *v.tensor.tree;
  return tree.max([&](int node) {
    return tree[node].is_leaf() && v.grids[node].whole() != spans[tree[node].begin].grid() ? 1.0 : 0.0;
  }) == 0;
}

CellTensor cells_on(const Tree& tree, const StoredFunction& function) {
  CellTensor v{HTensor(tree)};
  tree.each_node([&](int node) {
    if (tree[node].is_leaf()) v.set_leaf(node, stored_leaf(function.read(node)));
    if (!tree[node].is_leaf()) v.tensor[node] = stored_transfer(function.read(node));
  });
  return v;
}

std::optional<CellTensor> cells_of(const Operator& op, const StoredFunction& function, std::int64_t exponent,
                                   bool is_family) {
  const Tree& tree = op.tree();
  if (function.children != tree.children()) return std::nullopt;
  CellTensor v = cells_on(tree, function);
  if (!lies_on(v, op.data_space().spans)) return std::nullopt;
  check_consistency(v.tensor, "the stored function", is_family);
  v.tensor = scaled(std::move(v.tensor), (function.factor * Scaled(1, -exponent)).value());
  return v;
}

}  // namespace htwave
