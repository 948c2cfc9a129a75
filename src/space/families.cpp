#include "space/families.hpp"

#include <cmath>

#include "linalg/products.hpp"
#include "space/projection.hpp"

namespace htwave {
namespace {

/// Rows that pick those functions of one child which have an entry in the node.
Matrix used_functions(const TensorNode& node, int child) {
  const Vector norms = column_norms(unfold(node, child));
  Matrix rows(std::max<Size>(std::ssize(norms) - std::ranges::count(norms, 0.0), 1), std::ssize(norms));
  for (Size k = 0, row = 0; k < std::ssize(norms); ++k) {
    if (norms[k] != 0) rows(row++, k) = 1;
  }
  return rows;
}

// A few members of a family of products use few of its functions.
CellTensor mixed_members(const FamilyPart& part) {
  const Tree& tree = *part.family->tensor.tree;
  CellTensor result{HTensor(tree)};
  tree.down([&](Task task, const Message& above) {
    const TensorNode& whole = part.family->tensor[task.node];
    TensorNode& node =
        result.tensor[task.node] = {product(whole.values, transpose(above.empty() ? part.rows : above[0])),
                                    whole.first_rank, whole.second_rank, whole.support};
    result.grids[task.node] = part.family->grids[task.node];
    if (tree[task.node].is_leaf()) return std::array<Message, 2>{};
    Matrix first = used_functions(node, 0);
    Matrix second = used_functions(node, 1);
    if (first.rows() < node.first_rank || second.rows() < node.second_rank)
      node = {transform_children(node.values, first, second), first.rows(), second.rows()};
    return std::array{message_of(std::move(first)), message_of(std::move(second))};
  });
  return result;
}

CellTensor truncated(CellTensor v, double tolerance, int rank_limit) {
  v.tensor = recompress(hsvd(orthogonalise(BlockTensor(v.tensor))), tolerance, rank_limit).tensor;
  return v;
}

}  // namespace

CellTensor some_members(CellTensor family, Size first, Size count) {
  if (family.tensor.tree->owns(0))
    family.tensor[0].values = Matrix(family.tensor[0].values.view().column_range(first, count));
  return family;
}

double l2_product(const CellTensor& u, const CellTensor& v) {
  return u.tensor.tree->up([&](Task task, const Message& first, const Message& second) {
    const int node = task.node;
    const Matrix tests = first.empty() ? projected(v.leaf(node), u.grids[node], u.terms(node)).coefficients
                                       : transform_children(v.tensor[node].values, first[0], second[0]);
    return message_of(product(transpose(u.tensor[node].values), tests));
  })[0][0];
}

double l2_norm(const CellTensor& v) { return orthogonal_norm(orthogonalise(BlockTensor(v.tensor))); }

double l2_distance(const CellTensor& u, const CellTensor& v) { return l2_norm(sum_of(u, v, -1)); }

// Halves are summed first, so that no rank is more than twice that of a truncated sum.
CellTensor combined(std::span<const FamilyPart> parts, double tolerance, int rank_limit) {
  if (parts.size() == 1) return truncated(mixed_members(parts[0]), tolerance, rank_limit);
  const std::size_t half = parts.size() / 2;
  const double share = tolerance / std::sqrt(3.0);
  return truncated(
      sum_of(combined(parts.first(half), share, rank_limit), combined(parts.subspan(half), share, rank_limit)), share,
      rank_limit);
}

}  // namespace htwave
