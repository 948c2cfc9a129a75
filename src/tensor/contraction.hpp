#pragma once

#include "tensor/block_tensor.hpp"

namespace htwave {

/// A block-sparse transfer tensor as a map from two of its indices to the third. It refers to the node.
///
/// The members of a team get the blocks, which are small, and each works on a slice of the first index. So nobody holds
/// the whole of the tensor that they stand for.
class Contraction {
 public:
  /// From (first child, second child) to the node.
  static Contraction upwards(const BlockNode& node) { return {node, 2}; }
  /// From (the other child, the node) to `child`.
  static Contraction downwards(const BlockNode& node, int child) { return {node, child}; }

  /// (a x b) times the tensor, with a row for each pair of rows of a and b.
  [[nodiscard]] Matrix expand(View a, View b) const;
  /// expand(a, b) factor'
  [[nodiscard]] Matrix expand_times(View a, View b, View factor, const Team& team) const;
  /// basis' expand(a, b)
  [[nodiscard]] Matrix projected(View a, View b, View basis, const Team& team) const;
  /// expand(a, b)' expand(a, b), from the Gram matrices a' a and b' b.
  [[nodiscard]] Matrix gram(View a, View b, const Team& team = {}) const;
  /// The triangular factor of expand(a, b). a and b must be upper triangular; their zeros save most of the work.
  [[nodiscard]] Matrix triangular_factor(View a, View b, const Team& team) const;

  /// What the members of a team run.
  [[nodiscard]] static Matrix part(std::span<const View> arguments, int part, int parts);

 private:
  struct Piece {
    std::array<Size, 3> offset;
    std::array<Size, 3> size;
    double coefficient;
    View core;
  };
  /// One of several equal shares of an index.
  struct Slice {
    int part = 0;
    int parts = 1;

    [[nodiscard]] Size first(Size count) const { return count * part / parts; }
    [[nodiscard]] Size length(Size count) const { return count * (part + 1) / parts - first(count); }
  };
  enum class Job { expand_times, projected, gram, triangular_factor };
  class BlockGram;

  Contraction() = default;
  Contraction(const BlockNode& node, int target);
  [[nodiscard]] Matrix run(Job job, View a, View b, View other, const Team& team) const;
  [[nodiscard]] Matrix run(Job job, View a, View b, View other, Slice slice) const;
  /// Passes on expand(a, b) in groups of columns, without those that are zero.
  void each_group(View a, View b, const std::function<void(Size first_column, Matrix columns)>& visit) const;
  [[nodiscard]] Matrix projection_of(View a, View b, View basis) const;
  [[nodiscard]] Matrix dense_gram_of(View a, View b, Slice slice) const;
  [[nodiscard]] Matrix gram_of(View a, View b, Slice slice) const;
  [[nodiscard]] Matrix triangular_factor_of(View a, View b, Slice slice) const;
  [[nodiscard]] std::vector<Size> band_edges(int mode, Size rows) const;
  [[nodiscard]] Contraction reaching(Size first_row, Size second_row, std::vector<Size>& columns) const;

  Size rank_ = 0;
  std::vector<Piece> pieces_;  // by their offsets in the target, and then in the first index
  std::map<const TensorNode*, Matrix> unfolded_;
};

}  // namespace htwave
