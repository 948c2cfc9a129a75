#include "function/stored_term.hpp"

#include <algorithm>

#include "core/fail.hpp"
#include "function/resolve.hpp"
#include "function/source_terms.hpp"
#include "function/stored_node.hpp"
#include "linalg/products.hpp"
#include "tensor/energy.hpp"
#include "tensor/hsvd.hpp"

namespace htwave {
namespace {

/// Any leaf on a dyadic mesh. `errors` gets the L1 error of each function.
Piecewise resolved_leaf(const StoredNode& leaf, const Span& span, const Resolution& how, Vector& errors) {
  errors.assign(leaf.shape[2], 0.0);
  if (std::optional<Piecewise> exact = dyadic_leaf(leaf, span)) return std::move(*exact);
  Piecewise all{{Cell{}}, Matrix(order, 0)};
  for (Size column = 0; column < leaf.shape[2]; ++column) {
    Resolved one = resolve(Univariate([&](double x) { return leaf_value(leaf, column, x); }), span, how);
    scale(one.function.coefficients.view(), std::ldexp(1.0, one.exponent));
    errors[column] = std::ldexp(one.l1_error, one.exponent);
    const Mesh mesh = common_refinement(all.mesh, one.function.mesh);
    all = {mesh, side_by_side(refined(all, mesh).coefficients, refined(one.function, mesh).coefficients)};
  }
  return all;
}

}  // namespace

// Each node gives up a power of two, so that no product of many norms leaves the range of a double.
ScaledFunction read_stored(const StoredFunction& stored, const DataSpace& space, std::string_view option) {
  const Tree& tree = *space.tree;
  if (std::ssize(stored.children) != tree.size())
    refuse("{} has {} coordinates, but --dim is {}", option, (stored.children.size() + 1) / 2, tree.dim());
  if (stored.children != tree.children())
    refuse("{} is stored on another dimension tree; use the --tree that it was solved with", option);
  CellTensor f{HTensor(tree)};
  const auto read = [&](Task task, const Message& first, const Message& second) {
    const int node = task.node;
    const StoredNode source = stored.read(node);
    double exponent = 0;
    Matrix basis;
    if (first.empty()) {
      const int i = tree[node].begin;
      if (source.breaks.front() != space.spans[i].lower || source.breaks.back() != space.spans[i].upper)
        refuse("{} lives on another box: see coordinate {} of --box", option, i + 1);
      f.set_leaf(node, stored_leaf(source));
      basis = f.tensor[node].values;
    } else {
      if (source.shape[0] != first[0].columns() || source.shape[1] != second[0].columns())
        fail_file("{}: the ranks at node {} do not fit its children", option, node);
      f.tensor[node] = stored_transfer(source);
      basis = transform_children(f.tensor[node].values, first[0], second[0]);
      exponent = first[1](0, 0) + second[1](0, 0);
    }
    Matrix factor = triangular_factor(basis);
    const Scaled size = largest_magnitude(factor);
    const double unit = Scaled(1, -size.exponent()).value();
    scale(factor.view(), unit);
    scale(f.tensor[node].values.view(), unit);
    return message_of(std::move(factor), Matrix::scalar(exponent + static_cast<double>(size.exponent())));
  };
  const auto exponent = static_cast<std::int64_t>(tree.up(read)[0][0]);
  f.tensor = scaled(std::move(f.tensor), stored.factor.mantissa());
  return {std::move(f), exponent + stored.factor.exponent()};
}

bool is_dyadic(const CellTensor& f, const DataSpace& space) {
  const Tree& tree = *space.tree;
  return tree.max([&](int node) {
    return tree[node].is_leaf() && !dyadic_leaf(store_leaf(f.leaf(node)), space.spans[tree[node].begin]) ? 1.0 : 0.0;
  }) == 0;
}

FunctionTensor import_stored(const StoredFunction& stored, const SourceResolution& how) {
  const Tree& tree = *how.space.tree;
  const ScaledFunction exact = read_stored(stored, how.space, how.option);
  FunctionTensor f(tree);
  f.exponent = exact.exponent;
  std::vector<Vector> errors(tree.size());
  tree.each_node([&](int node) {
    if (!tree[node].is_leaf()) {
      f.tensor[node] = exact.function.tensor[node];
      return;
    }
    f.set_leaf(node, resolved_leaf(store_leaf(exact.function.leaf(node)), how.space.spans[tree[node].begin],
                                   {how.accuracy / (100 * tree.dim()), scan_level(how.functions), false, how.option},
                                   errors[node]));
  });
  if (tree.max([&](int node) { return dot(errors[node], errors[node]); }) > 0) {
    const EnergyProfile profile =
        energy_profile(f.tensor, [](int, const Support& support) { return Vector(support.size()); });
    const double error = tree.sum([&](int node) {
      double sum = 0;
      for (Size k = 0; k < std::ssize(errors[node]); ++k)
        sum += errors[node][k] * std::sqrt(std::abs(profile.nodes[node].outer(k, k)));
      return sum * how.space.norms.traces[tree[node].begin];
    });
    f.error = {Scaled(error, f.exponent), Rigour::sampled};
  }
  normalise(f);
  return f;
}

}  // namespace htwave
