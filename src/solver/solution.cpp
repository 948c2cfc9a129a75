#include "solver/solution.hpp"

#include <algorithm>
#include <set>

#include "function/stored_node.hpp"
#include "linalg/products.hpp"
#include "solver/certificate.hpp"

namespace htwave {
namespace {

constexpr double span_tolerance = 1e-10;  // pointwise, relative to a function's largest value

/// Over the unit cube. A power of two is split off at each node, since a product of d means can underflow.
Scaled integral_of(const Operator& op, const HTensor& v) {
  const auto integrate = [&](Task task, const Message& first, const Message& second) {
    const TensorNode& node = v[task.node];
    Matrix means;
    double exponent = 0;
    if (first.empty()) {
      means = product(transpose(Expansion(op.coordinate(task.node).basis(), {Piecewise::linear(1)}).rows(node.support)),
                      node.values);
    } else {
      means = transform_children(node.values, first[0].view().column_range(1, node.first_rank),
                                 second[0].view().column_range(1, node.second_rank));
      exponent = first[0](0, 0) + second[0](0, 0);
    }
    const std::int64_t shift = Scaled(std::sqrt(squared_norm(means))).exponent();
    scale(means.view(), Scaled(1, -shift).value());
    return message_of(side_by_side(Matrix::scalar(exponent + static_cast<double>(shift)), means));
  };
  const Vector root = op.tree().up(integrate)[0];
  return {root[1], static_cast<std::int64_t>(root[0])};
}

/// The wavelets that are polynomials on each cell of the mesh of `moments`.
IndexSet wavelets_within(const Basis& basis, const Moments& moments) {
  std::set<std::pair<int, std::int64_t>> rough;
  for (const Cell& cell : moments.rough_cells()) rough.emplace(cell.level, cell.position);
  IndexSet set = wavelets_over(basis, moments.rough_cells());
  std::erase_if(set, [&](std::int64_t index) {
    const Wavelet wavelet = Wavelet::from_index(index);
    return wavelet.level >= 0 && std::ranges::any_of(basis.parts(wavelet), [&](const Basis::Part& part) {
             return !rough.contains({part.cell.level + 1, 2 * part.cell.position}) ||
                    !rough.contains({part.cell.level + 1, 2 * part.cell.position + 1});
           });
  });
  return set;
}

std::optional<TensorNode> analysed(const Basis& basis, const Piecewise& f) {
  Moments moments(basis, f, 0);
  TensorNode leaf{.values = {}, .support = wavelets_within(basis, moments)};
  leaf.values = Matrix(std::ssize(leaf.support), f.columns());
  moments.add_to(leaf.support, leaf.values.view());
  const Piecewise again = synthesise(basis, leaf.support, leaf.values);
  const Mesh mesh = common_refinement(f.mesh, again.mesh);
  Piecewise mismatch = refined(f, mesh);
  add(-1, refined(again, mesh).coefficients, mismatch.coefficients.view());
  const Vector all(f.columns(), 1.0);
  if (!(largest_value(mismatch, all) <= span_tolerance * largest_value(f, all))) return std::nullopt;
  return leaf;
}

}  // namespace

void describe(const Operator& op, const HTensor& v, std::int64_t exponent, Outcome& outcome) {
  outcome.integral = integral_of(op, v) * op.volume() * Scaled(1, exponent);
  outcome.max_rank = max_rank(v);
  outcome.coefficients = support_size(v);
  outcome.max_level = max_level(v);
  const auto copy = std::make_shared<const HTensor>(v);
  outcome.function = {op.tree().children(), {}, Scaled(1, exponent)};
  outcome.function.read = [&op, copy](int k) {
    const TensorNode& node = (*copy)[k];
    if (op.tree()[k].is_leaf())
      return store_leaf(synthesise(op.coordinate(k).basis(), node.support, node.values), op.span(op.tree()[k].begin));
    return StoredNode{{node.first_rank, node.second_rank, node.rank()},
                      {node.values.values().begin(), node.values.values().end()}};
  };
  outcome.wavelets = [&op, copy, squares = squared_contractions(hsvd(orthogonalise(BlockTensor(v))))](int k) {
    const double total = dot(squares[k], Vector(squares[k].size(), 1.0));
    std::vector<ActiveWavelet> active;
    for (std::size_t i = 0; i < squares[k].size(); ++i) {
      const Wavelet wavelet = Wavelet::from_index((*copy)[k].support[i]);
      active.push_back({wavelet.level, op.span(op.tree()[k].begin).at({}, wavelet.centre()),
                        total > 0 ? std::sqrt(squares[k][i] / total) : 0});
    }
    return active;
  };
}

std::optional<HTensor> coefficients_of(const Operator& op, const StoredFunction& function, std::int64_t exponent) {
  const Tree& tree = op.tree();
  if (function.children != tree.children()) return std::nullopt;
  HTensor v(tree);
  const double foreign = tree.max([&](int node) {
    const StoredNode stored = function.read(node);
    if (!tree[node].is_leaf()) {
      v[node] = stored_transfer(stored);
      return 0.0;
    }
    const std::optional<Piecewise> functions = dyadic_leaf(stored, op.span(tree[node].begin));
    std::optional<TensorNode> leaf = functions ? analysed(op.coordinate(node).basis(), *functions) : std::nullopt;
    if (leaf) v[node] = std::move(*leaf);
    return leaf ? 0.0 : 1.0;
  });
  if (foreign > 0) return std::nullopt;
  check_consistency(v, "the stored function");
  return scaled(std::move(v), (function.factor * Scaled(1, -exponent)).value());
}

}  // namespace htwave
