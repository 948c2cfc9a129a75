#include "tensor/contraction.hpp"

#include <algorithm>
#include <set>
#include <tuple>
#include <utility>

#include "linalg/householder.hpp"
#include "linalg/products.hpp"
#include "linalg/triangular_product.hpp"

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
constexpr double products_per_sum = 4;     // what adding two entries of matrices costs
constexpr Size band_entries = Size{1} << 21;
constexpr Size most_kept_entries = Size{1} << 23;  // of products that are used again; it trades memory for time

/// The arguments of a team's job, which the cores follow. A row of the table has a piece's offsets, sizes, coefficient
/// and the number of its core's argument.
enum Argument { job_and_rank, piece_table, first_matrix, second_matrix, other_matrix };
constexpr Size table_columns = 8;

/// transform_second() for a matrix whose row i starts with i + `zeros` zeros.
Matrix transform_second_by_trapezoid(View core, View second, Size zeros) {
  const Size slices = core.rows / second.columns;
  Matrix result = Matrix::uninitialised(slices * second.rows, core.columns);
  for (Size s = 0; s < slices; ++s) {
    multiply_trapezoid(second, zeros, core.row_range(s * second.columns, second.columns),
                       result.view().row_range(s * second.rows, second.rows));
  }
  return result;
}

/// The triangular factor of the groups side by side.
Matrix factor_of_groups(const std::vector<Matrix>& groups, Size columns) {
  if (groups.size() == 1) return triangular_factor(groups[0]);
  if (std::optional<Matrix> r = unblocked_triangle(std::vector<View>(groups.begin(), groups.end())))
    return std::move(*r);
  Matrix all = Matrix::uninitialised(groups[0].rows(), columns);
  Size first = 0;
  for (const Matrix& group : groups) {
    copy(group, all.view().column_range(first, group.columns()));
    first += group.columns();
  }
  return triangular_factor(all);
}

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
  const std::array<Size, 2> zeros{leading_zeros(a), leading_zeros(b)};
  const auto take_half = [&](const Piece& piece) {
    Half& half = halves.at({piece.core.data, piece.offset[1]});
    if (half.values.size() == 0)
      half.values = transform_second_by_trapezoid(piece.core, b.column_range(piece.offset[1], piece.size[1]),
                                                  zeros[1] - piece.offset[1]);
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
      multiply_trapezoid(a.column_range(first.offset[0], first.size[0]), zeros[0] - first.offset[0],
                         sum.view().reshaped(first.size[0], columns.columns()), columns.view(), factor, keep);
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
  Size rows = job == Job::gram ? 0 : a.rows;
  for (const Piece& piece : pieces_) rows = job == Job::gram ? std::max({rows, piece.size[0], piece.size[1]}) : rows;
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
      std::vector<Matrix> groups;
      band.each_group(rows, b.row_range(*t, t[1] - *t),
                      [&](Size, Matrix group) { groups.push_back(std::move(group)); });
      const Matrix factor = factor_of_groups(groups, band.rank_);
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

/// The Gram matrix, block by block. Of the two indices that it is summed over, the *short* one has the smaller Gram
/// matrix, whose few blocks are applied to each core once. Blocks of the other are added up before they meet a core,
/// and so is all that meets the second core alike. For an operator with s states on a chain with the ranks r and the
/// leaf ranks n this costs O(s^2 n r^3), however many entries its transfer tensor has.
class Contraction::BlockGram {
 public:
  BlockGram(const std::vector<Piece>& pieces, View a, View b, Slice slice)
      : grams_{a, b}, short_(a.rows < b.rows ? 0 : 1), long_(1 - short_), slice_(slice) {
    std::map<std::pair<Size, const double*>, std::size_t> places;
    for (const Piece& piece : pieces) {
      const auto [place, is_new] = places.try_emplace({piece.offset[2], piece.core.data}, groups_.size());
      if (is_new) groups_.push_back({&piece, {}});
      groups_[place->second].parts[piece.offset.at(short_)].emplace_back(piece.offset.at(long_), piece.coefficient);
    }
  }

  /// In products of two numbers.
  [[nodiscard]] double work() const {
    double parts = 0;
    double pieces = 0;
    double entries = 0;
    for (const Group& group : groups_) {
      parts += static_cast<double>(group.parts.size());
      for (const auto& [offset, own] : group.parts) pieces += static_cast<double>(own.size());
      entries += static_cast<double>(group.shape->core.rows * group.shape->core.columns);
    }
    const std::array<Size, 3>& size = groups_[0].shape->size;
    const auto count = static_cast<double>(groups_.size());
    const auto length = static_cast<double>(size.at(long_));
    return (square(parts) * (entries / count * length + products_per_call) +
            count * entries * static_cast<double>(size[2]) +
            square(pieces) * products_per_sum * (square(length) + length)) /
           2;
  }

  [[nodiscard]] Matrix matrix(Size rank) {
    Matrix result(rank, rank);
    for (auto p = groups_.begin(); p != groups_.end(); ++p) {
      for (auto q = p; q != groups_.end(); ++q) {
        const Matrix block = between(*p, *q);
        const Size row = p->shape->offset[2];
        const Size column = q->shape->offset[2];
        add(1, block, result.view().block(row, column, block.rows(), block.columns()));
        add(1, transposed(block), result.view().block(column, row, block.columns(), block.rows()));
      }
    }
    return result;
  }

 private:
  using Parts = std::vector<std::pair<Size, double>>;  // offsets in the long index, and coefficients
  /// The pieces with one core and one offset in the target, by their offsets in the short index.
  struct Group {
    const Piece* shape;
    std::map<Size, Parts> parts;
  };
  struct Range {
    Size first;
    Size count;
  };

  /// A slice cuts the index in which the piece is longer.
  [[nodiscard]] Range share(const Piece& piece, int mode) const {
    const bool cuts_long = piece.size.at(long_) > piece.size.at(short_);
    const Slice own = cuts_long == (mode == long_) ? slice_ : Slice{};
    return {own.first(piece.size.at(mode)), own.length(piece.size.at(mode))};
  }

  /// A piece's core as [long][short][target], either whole or only the slice's share.
  View array(const Piece& piece, bool is_whole) {
    is_whole = is_whole || slice_.parts == 1;
    if (is_whole && long_ == 0) return piece.core;
    Matrix& result = arrays_[{piece.core.data, is_whole}];
    if (result.size() > 0) return result;
    const auto range = [&](int mode) { return is_whole ? Range{0, piece.size.at(mode)} : share(piece, mode); };
    const Range rows = range(long_);
    const Range columns = range(short_);
    result = Matrix::uninitialised(rows.count * columns.count, piece.size[2]);
    for (Size i = 0; i < result.rows(); ++i) {
      std::array<Size, 2> index{};
      index.at(long_) = rows.first + i / columns.count;
      index.at(short_) = columns.first + i % columns.count;
      std::ranges::copy(piece.core.row(index[0] * piece.size[1] + index[1]), result.row(i).begin());
    }
    return result;
  }

  /// A piece's array with these rows of the short index's Gram matrix applied.
  View with_short(const Piece& piece, Size offset, Range rows) {
    if (kept_entries_ > most_kept_entries) {
      with_short_.clear();
      kept_entries_ = 0;
    }
    Matrix& result = with_short_[{piece.core.data, offset, rows.first}];
    if (result.size() == 0) {
      result = transform_second(array(piece, true),
                                grams_.at(short_).block(rows.first, offset, rows.count, piece.size.at(short_)));
      kept_entries_ += result.size();
    }
    return result;
  }

  /// The block of two groups. For a group with itself, it is a matrix that gives the block if its transpose is added.
  Matrix between(const Group& p, const Group& q) {
    const Piece& left = *p.shape;
    const Range longs = share(*q.shape, long_);
    const Range shorts = share(*q.shape, short_);
    if (longs.count * shorts.count == 0) return {left.size[2], q.shape->size[2]};
    Matrix sum = Matrix::uninitialised(longs.count, left.size.at(long_));
    Matrix image = Matrix::uninitialised(longs.count, shorts.count * left.size[2]);
    double keep = 0;
    for (const auto& [own, columns] : p.parts) {
      for (const auto& [other, rows] : q.parts) {
        if (&p == &q && other < own) continue;
        std::ranges::fill(sum.values(), 0.0);
        for (const auto& [row, first] : rows) {
          for (const auto& [column, second] : columns)
            add(first * second, grams_.at(long_).block(row + longs.first, column, sum.rows(), sum.columns()),
                sum.view());
        }
        multiply(sum,
                 with_short(left, own, {other + shorts.first, shorts.count}).reshaped(sum.columns(), image.columns()),
                 image.view(), &p == &q && other == own ? 0.5 : 1, std::exchange(keep, 1));
      }
    }
    image.reshape(longs.count * shorts.count, left.size[2]);
    return product(transpose(image), array(*q.shape, false));
  }

  std::array<View, 2> grams_;
  int short_;
  int long_;
  Slice slice_;
  std::vector<Group> groups_;
  std::map<std::pair<const double*, bool>, Matrix> arrays_;
  std::map<std::tuple<const double*, Size, Size>, Matrix> with_short_;
  Size kept_entries_ = 0;
};

Matrix Contraction::gram_of(View a, View b, Slice slice) const {
  BlockGram blocks(pieces_, a, b, slice);
  const double in_full = static_cast<double>(a.rows * b.rows) * static_cast<double>(rank_ * (rank_ + a.rows));
  if (std::ssize(pieces_) >= fewest_dense_pieces && blocks.work() > in_full) return dense_gram_of(a, b, slice);
  return blocks.matrix(rank_);
}

}  // namespace htwave
