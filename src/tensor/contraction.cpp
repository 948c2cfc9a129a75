#include "tensor/contraction.hpp"

#include <algorithm>
#include <set>
#include <tuple>
#include <utility>

#include "linalg/products.hpp"

namespace htwave {
namespace {

// Rows of the first index for each member of a team. With fewer, what all of them repeat outweighs the gain.
constexpr Size fewest_shared_rows = 4;
constexpr Size fewest_factorised_rows = 16;
constexpr Size fewest_shared_products = 1 << 24;  // of two numbers, in a job that factorises nothing
constexpr Size band_rows = 32;     // of the second factor that a projection expands at a time, to bound its memory
constexpr Size tallest_stack = 4;  // of triangular factors, over its width

// An operator whose terms do not separate can fill a node with pieces. Its Gram matrix is then found in bands.
constexpr Size fewest_dense_pieces = 200;
constexpr double products_per_call = 500;  // what a product of tiny matrices costs
constexpr Size band_entries = Size{1} << 21;

/// The arguments of a team's job, which the cores follow. A row of the table has a piece's offsets, sizes, coefficient
/// and the number of its core's argument.
enum Argument { job_and_rank, piece_table, first_matrix, second_matrix, other_matrix };
constexpr Size table_columns = 8;

}  // namespace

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

// b acts once on each core, however many pieces repeat that; a acts once on the sum of the pieces that it meets alike.
void Contraction::each_group(View a, View b, const std::function<void(Size, Matrix)>& visit) const {
  struct Half {
    Matrix values;
    int uses = 0;
  };
  std::map<std::pair<const double*, Size>, Half> halves;
  for (const Piece& piece : pieces_) ++halves[{piece.core.data, piece.offset[1]}].uses;
  const auto take_half = [&](const Piece& piece) {
    Half& half = halves.at({piece.core.data, piece.offset[1]});
    if (half.values.size() == 0)
      half.values = transform_second(piece.core, b.column_range(piece.offset[1], piece.size[1]));
    return --half.uses == 0 ? std::move(half.values) : Matrix(half.values);
  };
  for (auto piece = pieces_.begin(); piece != pieces_.end();) {
    const Piece& group = *piece;
    const auto in_group = [&] { return piece != pieces_.end() && piece->offset[2] == group.offset[2]; };
    Matrix columns = Matrix::uninitialised(a.rows, b.rows * group.size[2]);
    for (double keep = 0; in_group(); keep = 1) {
      const Piece& first = *piece++;
      Matrix sum = take_half(first);
      double factor = first.coefficient;
      for (; in_group() && piece->offset[0] == first.offset[0]; ++piece) {
        if (factor != 1) scale(sum.view(), std::exchange(factor, 1));
        add(piece->coefficient, take_half(*piece), sum.view());
      }
      multiply(a.column_range(first.offset[0], first.size[0]), sum.view().reshaped(first.size[0], columns.columns()),
               columns.view(), factor, keep);
    }
    columns.reshape(a.rows * b.rows, group.size[2]);
    visit(group.offset[2], std::move(columns));
  }
}

Matrix Contraction::expand(View a, View b) const {
  Matrix result;
  each_group(a, b, [&](Size first_column, Matrix columns) {
    if (columns.columns() == rank_) {
      result = std::move(columns);
      return;
    }
    if (result.size() == 0) result = Matrix(columns.rows(), rank_);
    copy(columns, result.view().column_range(first_column, columns.columns()));
  });
  return result;
}

Matrix Contraction::expand_times(View a, View b, View factor, const Team& team) const {
  return run(Job::expand_times, a, b, factor, team);
}

Matrix Contraction::projected(View a, View b, View basis, const Team& team) const {
  return run(Job::projected, a, b, basis, team);
}

Matrix Contraction::gram(View a, View b, const Team& team) const { return run(Job::gram, a, b, {}, team); }

Matrix Contraction::triangular_factor(View a, View b, const Team& team) const {
  return run(Job::triangular_factor, a, b, {}, team);
}

Matrix Contraction::run(Job job, View a, View b, View other, const Team& team) const {
  const Size rows =
      job == Job::gram ? std::ranges::max(pieces_, {}, [](const Piece& p) { return p.size[0]; }).size[0] : a.rows;
  const Size fewest = job == Job::triangular_factor ? fewest_factorised_rows : fewest_shared_rows;
  const int parts = static_cast<int>(std::clamp<Size>(rows / fewest, 1, team.size()));
  Size products = 0;
  for (const Piece& piece : pieces_) products += piece.core.rows * piece.core.columns * (a.rows + b.rows);
  if (parts == 1 || (job != Job::triangular_factor && products < fewest_shared_products))
    return run(job, a, b, other, Slice{});
  const Matrix header = row_matrix(Vector{static_cast<double>(job), static_cast<double>(rank_)});
  Matrix table(std::ssize(pieces_), table_columns);
  std::vector<View> arguments{header, table, a, b, other};
  std::map<const double*, Size> cores;
  for (Size row = 0; row < table.rows(); ++row) {
    const auto& [offset, size, coefficient, core] = pieces_[row];
    const auto [entry, is_new] = cores.try_emplace(core.data, std::ssize(arguments));
    if (is_new) arguments.push_back(core);
    std::ranges::copy(offset, &table(row, 0));
    std::ranges::copy(size, &table(row, 3));
    table(row, 6) = coefficient;
    table(row, 7) = static_cast<double>(entry->second);
  }
  const Team::Merge merge = job == Job::expand_times        ? Team::Merge::stack
                            : job == Job::triangular_factor ? Team::Merge::triangle
                                                            : Team::Merge::sum;
  return team.in_parts(part, arguments, parts, merge);
}

Matrix Contraction::part(std::span<const View> arguments, int part, int parts) {
  Contraction whole;
  whole.rank_ = static_cast<Size>(arguments[job_and_rank](0, 1));
  const View table = arguments[piece_table];
  for (Size row = 0; row < table.rows; ++row) {
    const auto at = [&](Size column) { return static_cast<Size>(table(row, column)); };
    whole.pieces_.push_back({{at(0), at(1), at(2)}, {at(3), at(4), at(5)}, table(row, 6), arguments[at(7)]});
  }
  return whole.run(static_cast<Job>(arguments[job_and_rank](0, 0)), arguments[first_matrix], arguments[second_matrix],
                   arguments[other_matrix], Slice{part, parts});
}

Matrix Contraction::run(Job job, View a, View b, View other, Slice slice) const {
  if (job == Job::gram) return gram_of(a, b, slice);
  if (job == Job::triangular_factor) return triangular_factor_of(a, b, slice);
  const View own = a.row_range(slice.first(a.rows), slice.length(a.rows));
  if (job == Job::projected)
    return projection_of(own, b, other.row_range(slice.first(a.rows) * b.rows, own.rows * b.rows));
  Matrix result(own.rows * b.rows, other.rows);
  each_group(own, b, [&](Size column, const Matrix& columns) {
    multiply(columns, transpose(other.column_range(column, columns.columns())), result.view(), 1, 1);
  });
  return result;
}

Matrix Contraction::projection_of(View a, View b, View basis) const {
  Matrix result(basis.columns, rank_);
  for (Slice band{0, static_cast<int>((b.rows + band_rows - 1) / band_rows)}; band.part < band.parts; ++band.part) {
    const Size first = band.first(b.rows);
    const Size rows = band.length(b.rows);
    Matrix gathered = Matrix::uninitialised(band.parts > 1 ? a.rows * rows : 0, basis.columns);
    for (Size i = 0; i < a.rows && band.parts > 1; ++i)
      copy(basis.row_range(i * b.rows + first, rows), gathered.view().row_range(i * rows, rows));
    const View part = band.parts > 1 ? View(gathered) : basis;
    each_group(a, b.row_range(first, rows), [&](Size column, const Matrix& columns) {
      multiply(transpose(part), columns, result.view().column_range(column, columns.columns()), 1, 1);
    });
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

Matrix Contraction::triangular_factor_of(View a, View b, Slice slice) const {
  const std::vector<Size> first = band_edges(0, a.rows);
  const std::vector<Size> second = band_edges(1, b.rows);
  Matrix result(0, rank_);
  for (auto s = first.begin(); s + 1 != first.end(); ++s) {
    const View rows = a.row_range(*s + slice.first(s[1] - *s), slice.length(s[1] - *s));
    for (auto t = second.begin(); t + 1 != second.end() && rows.rows > 0; ++t) {
      std::vector<Size> columns;
      const Contraction band = reaching(*s, *t, columns);
      if (columns.empty()) continue;
      const Matrix factor = htwave::triangular_factor(band.expand(rows, b.row_range(*t, t[1] - *t)));
      Matrix spread(factor.rows(), rank_);
      for (Size i = 0; i < factor.rows(); ++i) {
        for (Size j = i; j < factor.columns(); ++j) spread(i, columns[j]) = factor(i, j);
      }
      result = stacked(result, spread);
      if (result.rows() > tallest_stack * rank_) result = htwave::triangular_factor(result);
    }
  }
  return result.rows() == 0 ? Matrix(1, rank_) : htwave::triangular_factor(result);
}

/// Whether the work on all pairs of pieces is clearly more than that on the node written out.
bool Contraction::is_dense(Size first_rank, Size second_rank) const {
  double entries = 0;
  for (const Piece& piece : pieces_) entries += static_cast<double>(piece.core.rows * piece.core.columns);
  const auto count = static_cast<double>(pieces_.size());
  const double in_pairs = count / 2 * (entries * static_cast<double>(pieces_[0].size[2]) + count * products_per_call);
  const double in_full =
      static_cast<double>(first_rank * second_rank) * static_cast<double>(rank_ * (rank_ + first_rank));
  return in_pairs > 2 * in_full;
}

Matrix Contraction::dense_gram_of(View a, View b, Slice slice) const {
  const Size end = slice.first(a.rows) + slice.length(a.rows);
  const Size height = std::max<Size>(band_entries / (b.rows * rank_), 1);
  Matrix half(rank_, rank_);
  for (Size first = slice.first(a.rows); first < end; first += height) {
    const Size rows = std::min(height, end - first);
    Matrix band(rows * b.rows, rank_);
    for (const auto& [offset, size, coefficient, core] : pieces_) {
      for (Size i = std::max(offset[0], first); i < std::min(offset[0] + size[0], first + rows); ++i) {
        add(coefficient, core.row_range((i - offset[0]) * size[1], size[1]),
            band.view().block((i - first) * b.rows + offset[1], offset[2], size[1], size[2]));
      }
    }
    each_group(a.row_range(first, rows), b, [&](Size column, const Matrix& columns) {
      multiply(transpose(band), columns, half.view().column_range(column, columns.columns()), 0.5, 1);
    });
  }
  Matrix result = transposed(half);
  add(1, half, result.view());
  return result;
}

// For a pair of pieces p and q, a acts on the one and b on the other. Many pairs share these products. The first are
// kept only while p's first offset stays the same.
Matrix Contraction::gram_of(View a, View b, Slice slice) const {
  if (std::ssize(pieces_) >= fewest_dense_pieces && is_dense(a.rows, b.rows)) return dense_gram_of(a, b, slice);
  std::vector<Piece> pieces = pieces_;
  std::ranges::stable_sort(pieces, {}, [](const Piece& piece) { return piece.offset[0]; });
  std::map<std::pair<const double*, Size>, Matrix> times_a;
  std::map<std::tuple<const double*, Size, Size>, Matrix> times_b;
  Matrix half(rank_, rank_);
  for (auto p = pieces.begin(); p != pieces.end(); ++p) {
    if (p != pieces.begin() && p[-1].offset[0] != p->offset[0]) times_a.clear();
    for (auto q = p; q != pieces.end(); ++q) {
      const Size first = slice.first(q->size[0]);
      const Size count = slice.length(q->size[0]);
      if (count == 0) continue;
      Matrix& left = times_a[{p->core.data, q->offset[0]}];
      if (left.size() == 0) {
        left = product(a.block(q->offset[0] + first, p->offset[0], count, p->size[0]),
                       p->core.reshaped(p->size[0], p->size[1] * p->size[2]));
      }
      Matrix& right = times_b[{q->core.data, q->offset[1], p->offset[1]}];
      if (right.size() == 0) {
        right = transform_second(q->core.row_range(first * q->size[1], count * q->size[1]),
                                 b.block(p->offset[1], q->offset[1], p->size[1], q->size[1]));
      }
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
