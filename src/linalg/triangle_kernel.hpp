// The triangular factor of a tall matrix. A few rows at a time are reflected into the factor of the earlier ones. They
// lie column by column in the cache, and one pass applies a reflection and prepares the next.
#pragma once

#include <algorithm>

#include "linalg/lanes.hpp"

namespace htwave {

inline constexpr Size columns_at_once = 4;
inline constexpr Size entries_of_chunk = 8000;

/// Entry k of `sums` gets the sum of the lanes of parts[k].
template <Size width>
[[gnu::always_inline]] inline void add_lanes(const typename Lanes<width>::Type* parts, double* sums) {
  using Four = Lanes<4>::Type;
  Four p[columns_at_once];
#pragma GCC unroll 4
  for (Size k = 0; k < columns_at_once; ++k) {
    p[k] = Four{parts[k][0], parts[k][1], parts[k][2], parts[k][3]};
    if constexpr (width == 8) p[k] += Four{parts[k][4], parts[k][5], parts[k][6], parts[k][7]};
  }
  const Four low = Four{p[0][0], p[1][0], p[0][2], p[1][2]} + Four{p[0][1], p[1][1], p[0][3], p[1][3]};
  const Four high = Four{p[2][0], p[3][0], p[2][2], p[3][2]} + Four{p[2][1], p[3][1], p[2][3], p[3][3]};
  Lanes<4>::at(sums).all = Four{low[0], low[1], high[0], high[1]} + Four{low[2], low[3], high[2], high[3]};
}

/// Takes `multiples` of v from four columns, and finds their products with the column after v. That is the first of
/// them if `leads`.
template <Size width, bool leads>
[[gnu::always_inline]] inline void update_columns(const double* v, double* columns, Size height,
                                                  const double* multiples, double* products) {
  using L = Lanes<width>;
  typename L::Type sums[columns_at_once] = {};
  const double factors[columns_at_once] = {multiples[0], multiples[1], multiples[2], multiples[3]};
  for (Size i = 0; i < height; i += width) {
    const typename L::Type pivot = L::at(v + i).all;
    typename L::Type next = L::at(v + height + i).all;
#pragma GCC unroll 4
    for (Size k = 0; k < columns_at_once; ++k) {
      const typename L::Type values = L::at(columns + k * height + i).all - factors[k] * pivot;
      L::at(columns + k * height + i).all = values;
      if (leads && k == 0) next = values;
      sums[k] += next * values;
    }
  }
  add_lanes<width>(sums, products);
}

/// The rows of `chunk` are a spare one, `count` columns of the matrix, and zeros up to a group of four. `r` and
/// `products` are as much wider.
template <Size width>
[[gnu::always_inline]] inline void absorb_chunk(MutableView chunk, Size count, MutableView r, double* products) {
  using F = Lanes<columns_at_once>;
  const Size height = chunk.columns;
  for (Size j = -1; j < count; ++j) {
    // The spare row takes the place of a first reflection, which changes nothing.
    const Reflection reflection(j < 0 ? 0 : r(j, j), j < 0 ? 0 : products[j]);
    double* const row = &r(std::max<Size>(j, 0), 0);
    if (j >= 0) row[j] = reflection.beta;
    const double* const v = &chunk(j + 1, 0);
    for (Size k = j + 1; k < count; k += columns_at_once) {
      double multiples[columns_at_once];
      F::at(multiples).all = reflection.t * (F::at(products + k).all + reflection.head * F::at(row + k).all);
      F::at(row + k).all -= reflection.head * F::at(multiples).all;
      if (k == j + 1) {
        update_columns<width, true>(v, &chunk(k + 1, 0), height, multiples, products + k);
      } else {
        update_columns<width, false>(v, &chunk(k + 1, 0), height, multiples, products + k);
      }
    }
  }
}

/// target = source', for four rows of the source.
[[gnu::always_inline]] inline void transpose_four_rows(View source, MutableView target) {
  using F = Lanes<4>;
  using Four = F::Type;
  for (Size next = 0; next < source.columns; next += 4) {
    const Size j = std::min(next, source.columns - 4);
    const Four a = F::at(&source(0, j)).all;
    const Four b = F::at(&source(1, j)).all;
    const Four c = F::at(&source(2, j)).all;
    const Four d = F::at(&source(3, j)).all;
    const Four even_ab{a[0], b[0], a[2], b[2]};
    const Four odd_ab{a[1], b[1], a[3], b[3]};
    const Four even_cd{c[0], d[0], c[2], d[2]};
    const Four odd_cd{c[1], d[1], c[3], d[3]};
    F::at(&target(j, 0)).all = Four{even_ab[0], even_ab[1], even_cd[0], even_cd[1]};
    F::at(&target(j + 1, 0)).all = Four{odd_ab[0], odd_ab[1], odd_cd[0], odd_cd[1]};
    F::at(&target(j + 2, 0)).all = Four{even_ab[2], even_ab[3], even_cd[2], even_cd[3]};
    F::at(&target(j + 3, 0)).all = Four{odd_ab[2], odd_ab[3], odd_cd[2], odd_cd[3]};
  }
}

/// The same for any number of rows, with zeros in the target's further columns.
[[gnu::always_inline]] inline void transpose_padded(View source, MutableView target) {
  Size i = 0;
  for (; i + 4 <= source.rows && source.columns >= 4; i += 4)
    transpose_four_rows(source.row_range(i, 4), target.column_range(i, 4));
  for (Size j = 0; j < source.columns; ++j) {
    for (Size k = i; k < target.columns; ++k) target(j, k) = k < source.rows ? source(k, j) : 0;
  }
}

template <Size width>
[[gnu::always_inline]] inline Matrix triangle_of(std::span<const View> blocks) {
  const Size length = blocks[0].rows;
  Size count = 0;
  for (const View& block : blocks) count += block.columns;
  const Size chunks = (length * (count + columns_at_once) + entries_of_chunk - 1) / entries_of_chunk;
  const Size height = (length + chunks * width - 1) / (chunks * width) * width;
  Matrix chunk(count + columns_at_once, height);
  Matrix r(count + 1, count + columns_at_once);  // the last row has the products
  for (Size first = 0; first < length; first += height) {
    Size next = 1;
    for (const View& block : blocks) {
      transpose_padded(block.row_range(first, std::min(height, length - first)),
                       chunk.view().row_range(next, block.columns));
      next += block.columns;
    }
    absorb_chunk<width>(chunk.view(), count, r.view(), &r(count, 0));
  }
  return Matrix(r.view().block(0, 0, count, count));
}

}  // namespace htwave
