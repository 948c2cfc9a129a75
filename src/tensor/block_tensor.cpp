#include "tensor/block_tensor.hpp"

#include <algorithm>
#include <set>
#include <tuple>

#include "core/counters.hpp"
#include "linalg/products.hpp"

namespace htwave {
namespace {

TensorNode joined(const TensorNode& a, const TensorNode& b, bool is_root) {
  TensorNode both{.values = {}, .support = united(a.support, b.support)};
  both.values = rows_on(a, both.support);
  if (is_root) {
    add(1, rows_on(b, both.support), both.values.view());
  } else {
    both.values = side_by_side(both.values, rows_on(b, both.support));
  }
  return both;
}

}  // namespace

BlockTensor::BlockTensor(const HTensor& v, double factor) : BlockTensor(*v.tree) {
  tree->each_node([&](int node) {
    const double coefficient = node == 0 ? factor : 1;
    nodes[node].ranks = {v[node].first_rank, v[node].second_rank, v[node].rank()};
    if ((*tree)[node].is_leaf()) {
      nodes[node].leaf = v[node];
      scale(nodes[node].leaf.values.view(), coefficient);
    } else {
      nodes[node].blocks = {{{}, coefficient, &v[node]}};
    }
  });
}

BlockTensor operator+(BlockTensor a, const BlockTensor& b) {
  a.tree->each_node([&](int node) {
    BlockNode& sum = a[node];
    std::array<Size, 3> shift = sum.ranks;
    if (node == 0) shift[2] = 0;
    if ((*a.tree)[node].is_leaf()) sum.leaf = joined(sum.leaf, b[node].leaf, node == 0);
    for (Block block : b[node].blocks) {
      for (int mode = 0; mode < 3; ++mode) block.offset[mode] += shift[mode];
      sum.blocks.push_back(block);
    }
    for (int mode = 0; mode < 3; ++mode) sum.ranks[mode] = shift[mode] + b[node].ranks[mode];
    counters().max_rank = std::max(counters().max_rank, static_cast<int>(sum.ranks[2]));
  });
  return a;
}

HTensor written_out(const BlockTensor& x) {
  HTensor v(*x.tree);
  x.tree->each_node([&](int node) {
    const auto [first, second, own] = x[node].ranks;
    v[node] = (*x.tree)[node].is_leaf() ? x[node].leaf : TensorNode{Matrix(first * second, own), first, second};
    for (const Block& block : x[node].blocks) {
      const TensorNode& core = *block.core;
      for (Size s = 0; s < core.first_rank; ++s) {
        add(block.coefficient, core.values.view().row_range(s * core.second_rank, core.second_rank),
            v[node].values.view().block((block.offset[0] + s) * second + block.offset[1], block.offset[2],
                                        core.second_rank, core.rank()));
      }
    }
  });
  return v;
}

SweepOptions with_teams(const BlockTensor& x, int items) {
  SweepOptions options{items};
  if (x.tree->comm().size() == 1) return options;
  const auto extent = [&](int node) { return Vector{static_cast<double>(std::ranges::max(x[node].ranks))}; };
  for (const Vector& rank : x.tree->gather(extent)) options.ranks.push_back(static_cast<Size>(rank[0]));
  return options;
}

double inner_product(const BlockTensor& x, const HTensor& v) {
  const auto overlap = [&](Task task, Message first, Message second) {
    const BlockNode& node = x[task.node];
    if (first.empty())
      return message_of(product(transpose(rows_on(v[task.node], node.leaf.support)), node.leaf.values));
    return message_of(product(transpose(v[task.node].values), Contraction::upwards(node).expand(first[0], second[0])));
  };
  return x.tree->up(overlap)[0][0];
}

Contraction::Contraction(const BlockNode& node, int target) : rank_(node.ranks[target]) {
  const std::array<int, 3> modes = target == 2 ? std::array{0, 1, 2} : std::array{1 - target, 2, target};
  for (const Block& block : node.blocks) {
    const std::array<Size, 3> size{block.core->first_rank, block.core->second_rank, block.core->rank()};
    Piece piece{{}, {}, block.coefficient, block.core->values};
    for (int i = 0; i < 3; ++i) {
      piece.offset[i] = block.offset[modes[i]];
      piece.size[i] = size[modes[i]];
    }
    if (target != 2) {
      Matrix& unfolded = unfolded_[block.core];
      if (unfolded.size() == 0) unfolded = unfold(*block.core, target);
      piece.core = unfolded;
    }
    pieces_.push_back(piece);
  }
  std::ranges::stable_sort(pieces_, {}, [](const Piece& piece) { return std::pair(piece.offset[2], piece.offset[0]); });
}

Matrix Contraction::expand(View a, View b) const {
  Matrix result;
  for (auto piece = pieces_.begin(); piece != pieces_.end();) {
    const Size first_column = piece->offset[2];
    const Size width = piece->size[2];
    Matrix columns = Matrix::uninitialised(a.rows, b.rows * width);
    for (double keep = 0; piece != pieces_.end() && piece->offset[2] == first_column; ++piece, keep = 1) {
      const Matrix half = transform_second(piece->core, b.column_range(piece->offset[1], piece->size[1]));
      multiply(a.column_range(piece->offset[0], piece->size[0]), half.view().reshaped(piece->size[0], b.rows * width),
               columns.view(), piece->coefficient, keep);
    }
    columns.reshape(a.rows * b.rows, width);
    if (width == rank_) return columns;
    if (result.size() == 0) result = Matrix(columns.rows(), rank_);
    copy(columns, result.view().column_range(first_column, width));
  }
  return result;
}

/// Cuts the rows of a triangular factor where the columns of a piece end.
std::vector<Size> Contraction::band_edges(int mode, Size rows) const {
  constexpr Size fewest_rows = 6;
  constexpr Size most_bands = 6;
  const Size narrowest = std::max(fewest_rows, rows / most_bands);
  std::set<Size> ends;
  for (const Piece& piece : pieces_) ends.insert(piece.offset[mode] + piece.size[mode]);
  std::vector<Size> edges{0};
  for (const Size end : ends) {
    if (end >= edges.back() + narrowest && end + narrowest <= rows) edges.push_back(end);
  }
  edges.push_back(rows);
  return edges;
}

/// The pieces that reach these rows of two triangular factors, without the columns that they leave zero.
/// `columns` gets the numbers of the others.
Contraction Contraction::reaching(Size first_row, Size second_row, std::vector<Size>& columns) const {
  Contraction part;
  for (Piece piece : pieces_) {
    if (piece.offset[0] + piece.size[0] <= first_row || piece.offset[1] + piece.size[1] <= second_row) continue;
    if (columns.empty() || columns.back() < piece.offset[2]) {
      for (Size j = 0; j < piece.size[2]; ++j) columns.push_back(piece.offset[2] + j);
    }
    part.rank_ = std::ssize(columns);
    piece.offset[2] = part.rank_ - piece.size[2];
    part.pieces_.push_back(piece);
  }
  return part;
}

Matrix Contraction::triangular_factor(View a, View b, const Team& team) const {
  const std::vector<Size> first = band_edges(0, a.rows);
  const std::vector<Size> second = band_edges(1, b.rows);
  Matrix stack(rank_ * (std::ssize(first) - 1) * (std::ssize(second) - 1), rank_);
  Size height = 0;
  for (auto s = first.begin(); s + 1 != first.end(); ++s) {
    for (auto t = second.begin(); t + 1 != second.end(); ++t) {
      std::vector<Size> columns;
      const Contraction part = reaching(*s, *t, columns);
      if (columns.empty()) continue;
      const Matrix factor = team.triangular_factor(part.expand(a.row_range(*s, s[1] - *s), b.row_range(*t, t[1] - *t)));
      for (Size i = 0; i < factor.rows(); ++i, ++height) {
        for (Size j = i; j < factor.columns(); ++j) stack(height, columns[j]) = factor(i, j);
      }
    }
  }
  return htwave::triangular_factor(stack.view().row_range(0, std::max<Size>(height, 1)));
}

Matrix Contraction::gram(View a, View b) const {
  // For a pair of pieces, a acts on the one and b on the other. Many pairs share these products.
  std::map<std::tuple<const double*, Size, Size>, Matrix> times_a;
  std::map<std::tuple<const double*, Size, Size>, Matrix> times_b;
  Matrix half(rank_, rank_);
  for (auto p = pieces_.begin(); p != pieces_.end(); ++p) {
    for (auto q = p; q != pieces_.end(); ++q) {
      Matrix& left = times_a[{p->core.data, p->offset[0], q->offset[0]}];
      if (left.size() == 0) {
        left = product(a.block(q->offset[0], p->offset[0], q->size[0], p->size[0]),
                       p->core.reshaped(p->size[0], p->size[1] * p->size[2]));
      }
      Matrix& right = times_b[{q->core.data, q->offset[1], p->offset[1]}];
      if (right.size() == 0)
        right = transform_second(q->core, b.block(p->offset[1], q->offset[1], p->size[1], q->size[1]));
      multiply(transpose(left.view().reshaped(right.rows(), p->size[2])), right,
               half.view().block(p->offset[2], q->offset[2], p->size[2], q->size[2]),
               p->coefficient * q->coefficient * (p == q ? 0.5 : 1.0), 1);
    }
  }
  Matrix result = transposed(half);
  add(1, half, result.view());
  return result;
}

}  // namespace htwave
