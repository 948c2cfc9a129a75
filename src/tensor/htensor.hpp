#pragma once

#include <cstdint>
#include <vector>

#include "linalg/matrix.hpp"
#include "tensor/tree.hpp"

namespace htwave {

using Index = std::int64_t;
/// Increasing indices of one coordinate.
using Support = std::vector<Index>;

/// A mode frame, with a row for each index of `support`, or a transfer tensor [first_rank][second_rank][rank].
struct TensorNode {
  Matrix values;  ///< the columns are the node's basis
  Size first_rank = 0;
  Size second_rank = 0;
  Support support{};

  [[nodiscard]] Size rank() const { return values.columns(); }
};

/// A hierarchical Tucker tensor. Only its owner holds a node. The root has rank 1, except in a *family*: tensors that
/// share all other nodes, with a column of the root for each. Functions that take families say so.
struct HTensor {
  HTensor() = default;
  /// All nodes are empty. `on` must outlive the tensor.
  explicit HTensor(const Tree& on) : tree(&on), nodes(on.size()) {}

  TensorNode& operator[](int node) { return nodes[node]; }
  const TensorNode& operator[](int node) const { return nodes[node]; }

  const Tree* tree = nullptr;
  std::vector<TensorNode> nodes;
};

/// A tensor and the size of the error made in computing it.
struct Approximation {
  HTensor tensor;
  double error = 0;
};

/// Rank 1 with empty supports. Collective, like all that follows.
[[nodiscard]] HTensor zero_tensor(const Tree& tree);
[[nodiscard]] HTensor scaled(HTensor v, double factor);
/// The largest extent of each node, on every process.
[[nodiscard]] std::vector<Size> node_ranks(const HTensor& v);
[[nodiscard]] int max_rank(const HTensor& v);
/// The sum of the sizes of the supports.
[[nodiscard]] std::int64_t support_size(const HTensor& v);

/// Throws a file error that starts with `name` unless the shapes fit together and all numbers are finite.
void check_consistency(const HTensor& v, const char* name, bool is_family = false);
/// The number of tensors in a family.
[[nodiscard]] Size members(const HTensor& family);

/// The indices 0..count-1.
[[nodiscard]] Support consecutive(Size count);
[[nodiscard]] Support united(const Support& a, const Support& b);
/// The rows of a mode frame on another support, with zeros where it has none.
[[nodiscard]] Matrix rows_on(const TensorNode& leaf, const Support& support);

/// For rows (s, t) of `core`, replaces s by the rows of `first` and t by those of `second`.
[[nodiscard]] Matrix transform_children(View core, View first, View second);
/// The same for t alone.
[[nodiscard]] Matrix transform_second(View core, View second);
/// The entries [s][t][q] of a transfer tensor with the index of one child moved to the columns:
/// [t][q][s] for child 0, [s][q][t] for child 1.
[[nodiscard]] Matrix unfold(const TensorNode& node, int child);

}  // namespace htwave
