#include <algorithm>

#include "core/fail.hpp"
#include "function/resolve.hpp"
#include "function/source_terms.hpp"
#include "function/stored_node.hpp"
#include "linalg/products.hpp"
#include "tensor/energy.hpp"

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

FunctionTensor import_stored(const StoredFunction& stored, const SourceResolution& how) {
  const Tree& tree = *how.space.tree;
  if (std::ssize(stored.children) != tree.size()) {
    refuse("{} has {} coordinates, but --dim is {}", how.option, (stored.children.size() + 1) / 2, tree.dim());
  }
  if (stored.children != tree.children())
    refuse("{} is stored on another dimension tree; use the --tree that it was solved with", how.option);
  FunctionTensor f(tree);
  std::vector<Vector> errors(tree.size());
  // Each node gives up a power of two, so that no product of many norms leaves the range of a double.
  const auto read = [&](Task task, const Message& first, const Message& second) {
    const int node = task.node;
    const StoredNode source = stored.read(node);
    double exponent = 0;
    Matrix basis;
    if (first.empty()) {
      const int i = tree[node].begin;
      const Span span = how.space.spans[i];
      if (source.breaks.front() != span.lower || source.breaks.back() != span.upper)
        refuse("{} lives on another box: see coordinate {} of --box", how.option, i + 1);
      f.set_leaf(node, resolved_leaf(source, span,
                                     {how.accuracy / (100 * tree.dim()), scan_level(how.functions), false, how.option},
                                     errors[node]));
      basis = f.tensor[node].values;
    } else {
      if (source.shape[0] != first[0].columns() || source.shape[1] != second[0].columns())
        fail_file("{}: the ranks at node {} do not fit its children", how.option, node);
      f.tensor[node] = stored_transfer(source);
      basis = transform_children(f.tensor[node].values, first[0], second[0]);
      exponent = first[1](0, 0) + second[1](0, 0);
    }
    Matrix factor = triangular_factor(basis);
    const Scaled size = largest_magnitude(factor);
    const double unit = Scaled(1, -size.exponent()).value();
    scale(factor.view(), unit);
    scale(f.tensor[node].values.view(), unit);
    for (double& error : errors[node]) error *= unit;
    return message_of(std::move(factor), Matrix::scalar(exponent + static_cast<double>(size.exponent())));
  };
  f.exponent = static_cast<std::int64_t>(tree.up(read)[0][0]);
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
  normalise(f, stored.factor);
  return f;
}

}  // namespace htwave
