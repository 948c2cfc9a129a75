// The code is written once, with the compiler's vector types, and inlined into one function for each instruction set.
#include "linalg/vector_kernels.hpp"

#include <algorithm>
#include <cmath>
#include <cstdlib>

#include "linalg/svd_kernel.hpp"
#include "linalg/triangle_kernel.hpp"

namespace htwave {
namespace {

constexpr Size most_tile_vectors = 3;
// A block of a stays in the second-level cache, and a strip of b in the first.
constexpr Size depth_per_block = 128;
constexpr Size rows_per_block = 128;

/// A few columns of a product. The last vector starts at `last`, and so may overlap the one before it.
struct Strip {
  const double* a;
  Size a_row_step;
  Size a_depth_step;
  View b;
  MutableView c;
  Size last;
  double alpha;
  double beta;
  Size zeros;  // that the first row of a starts with
};

/// Keeps `rows` by `vectors` sums in registers.
template <Size width, Size rows, Size vectors>
[[gnu::always_inline]] inline void multiply_tile(const Strip& strip, Size first_row) {
  using L = Lanes<width>;
  const auto offset = [last = strip.last](Size j) { return j + 1 == vectors ? last : j * width; };
  typename L::Type sums[rows][vectors] = {};
  const Size skipped = std::clamp<Size>(strip.zeros + first_row, 0, strip.b.rows);
  const double* a = strip.a + first_row * strip.a_row_step + skipped * strip.a_depth_step;
  const double* b = strip.b.data + skipped * strip.b.stride;
  for (Size k = strip.b.rows - skipped; k > 0; --k, a += strip.a_depth_step, b += strip.b.stride) {
#pragma GCC unroll 8
    for (Size i = 0; i < rows; ++i) {
#pragma GCC unroll 4
      for (Size j = 0; j < vectors; ++j) sums[i][j] += a[i * strip.a_row_step] * L::at(b + offset(j)).all;
    }
  }
  const double alpha = strip.alpha;
  const double beta = strip.beta;
  const MutableView c = strip.c;
#pragma GCC unroll 8
  for (Size i = 0; i < rows; ++i) {
    double* row = &c(first_row + i, 0);
#pragma GCC unroll 4
    for (Size j = 0; j < vectors; ++j) {
      sums[i][j] *= alpha;
      if (beta != 0) sums[i][j] += beta * L::at(row + offset(j)).all;
    }
#pragma GCC unroll 4
    for (Size j = 0; j < vectors; ++j) L::at(row + offset(j)).all = sums[i][j];
  }
}

template <Size width, Size rows, Size vectors>
[[gnu::always_inline]] inline void multiply_strip(const Strip& strip, Size row = 0) {
  for (; row + rows <= strip.c.rows; row += rows) multiply_tile<width, rows, vectors>(strip, row);
  if constexpr (rows > 1) multiply_strip<width, rows / 2, vectors>(strip, row);
}

template <Size width, Size tile_rows>
[[gnu::always_inline]] inline void multiply_blocks(const Operand& a, View b, MutableView c, double alpha, double beta,
                                                   Size zeros) {
  if constexpr (width > 1) {
    if (c.columns < width) return multiply_blocks<width / 2, tile_rows>(a, b, c, alpha, beta, zeros);
  }
  const Size row_step = a.flipped ? 1 : a.view.stride;
  const Size depth_step = a.flipped ? a.view.stride : 1;
  // The vectors are dealt out evenly, so that two which overlap are in the same strip.
  const Size vectors = (c.columns + width - 1) / width;
  const Size strips = (vectors + most_tile_vectors - 1) / most_tile_vectors;
  for (Size k = 0; k < b.rows; k += depth_per_block) {
    for (Size i = 0; i < c.rows; i += rows_per_block) {
      for (Size j = 0, left = strips; left > 0; --left) {
        const Size remaining = vectors - j / width;
        const Size count = remaining == most_tile_vectors + 1 ? 2 : std::min(remaining, most_tile_vectors);
        const Size columns = std::min(count * width, c.columns - j);
        const Strip strip{a.view.data + i * row_step + k * depth_step,
                          row_step,
                          depth_step,
                          b.block(k, j, std::min(depth_per_block, b.rows - k), columns),
                          c.block(i, j, std::min(rows_per_block, c.rows - i), columns),
                          columns - width,
                          alpha,
                          k == 0 ? beta : 1,
                          zeros + i - k};
        if (count == 1) multiply_strip<width, tile_rows, 1>(strip);
        if (count == 2) multiply_strip<width, tile_rows, 2>(strip);
        if constexpr (width >= 4) {  // narrower vectors serve only products of fewer than 4 columns
          if (count == most_tile_vectors) multiply_strip<width, tile_rows, most_tile_vectors>(strip);
        }
        j += columns;
      }
    }
  }
}

using PanelRow = std::array<double, panel_columns>;

template <Size width>
[[gnu::always_inline]] inline bool copy_panels(View source, MutableView target) {
  using L = Lanes<width>;
  Vector sizes(target.columns);
  const Size last = source.columns - width;
  for (Size i = 0; i < source.rows; ++i) {
    const double* from = &source(i, 0);
    double* to = &target(i, 0);
    for (Size j = target.columns - panel_columns; j < target.columns; j += width)
      L::at(to + j).all = typename L::Type{};
    if (last < 0) std::copy_n(from, source.columns, to);
    for (Size j = 0; j < source.columns && last >= 0; j += width)
      L::at(to + std::min(j, last)).all = L::at(from + std::min(j, last)).all;
  }
  for (Size i = 0; i < source.rows; ++i) {
    for (Size j = 0; j < target.columns; j += width) {
      const typename L::Type values = L::at(&target(i, j)).all;
      L::at(&sizes[j]).all += values < 0 ? -values : values;
    }
  }
  return std::ranges::all_of(sizes, [](double size) { return size == 0 || is_safe_square(square(size)); });
}

/// Takes `multiples` of column j from the columns of all rows. Returns the new column `next` times each column.
template <Size width>
[[gnu::always_inline]] inline PanelRow update_panel(MutableView rows, Size j, Size next, const PanelRow& multiples) {
  using L = Lanes<width>;
  constexpr Size parts = panel_columns / width;
  constexpr Size chains = 4;  // of independent sums, which hide the latency of an addition
  typename L::Type sums[chains][parts] = {};
  const PanelRow factors = multiples;
  for (Size first = 0; first < rows.rows; first += chains) {
#pragma GCC unroll 4
    for (Size chain = 0; chain < chains; ++chain) {
      if (first + chain >= rows.rows) break;
      double* row = rows.data + (first + chain) * panel_columns;
      const double pivot = row[j];
      typename L::Type values[parts];
#pragma GCC unroll 2
      for (Size part = 0; part < parts; ++part) {
        values[part] = L::at(row + part * width).all - pivot * L::at(&factors[part * width]).all;
        L::at(row + part * width).all = values[part];
      }
      // Read back, since a column that cancels is noise, which depends on whether the compiler fuses the product.
      const double updated = row[next];
#pragma GCC unroll 2
      for (Size part = 0; part < parts; ++part) sums[chain][part] += updated * values[part];
    }
  }
  PanelRow products;
  for (Size part = 0; part < parts; ++part)
    L::at(&products[part * width]).all = (sums[0][part] + sums[1][part]) + (sums[2][part] + sums[3][part]);
  return products;
}

// For a column (alpha, x) of norm |beta|, v = (alpha - beta, x) and t = 1 / (beta (beta - alpha)) reflect it to
// (beta, 0). One pass over the rows applies this and forms the inner products that the next column needs. Those with
// the earlier columns, which hold v by then, extend the matrix t.
template <Size width>
[[gnu::always_inline]] inline bool reflect_panel(MutableView panel, Size count, PanelFactors& factors) {
  const MutableView r{factors.r.data(), panel_columns, panel_columns, panel_columns};
  const MutableView t{factors.t.data(), panel_columns, panel_columns, panel_columns};
  PanelRow products = update_panel<width>(panel.row_range(1, panel.rows - 1), 0, 0, {});
  for (Size j = 0; j < count; ++j) {
    const double alpha = panel(j, j);
    const double squared = square(alpha) + products[j];
    for (Size i = j; i < panel.rows && !is_safe_square(squared); ++i) {
      if (panel(i, j) != 0) return false;
    }
    const double beta = -std::copysign(std::sqrt(squared), alpha);
    const double head = alpha - beta;
    t(j, j) = is_safe_square(squared) ? -1 / (beta * head) : 0;
    PanelRow multiples{};
    for (Size k = 0; k < panel_columns; ++k) {
      const double multiple = t(j, j) * (products[k] + head * panel(j, k));
      for (Size i = 0; i <= k && k < j; ++i) t(i, j) -= t(i, k) * multiple;
      if (k <= j) continue;
      multiples[k] = multiple;
      r(j, k) = panel(j, k) - multiple * head;
      panel(j, k) = 0;
    }
    r(j, j) = beta;
    panel(j, j) = head;
    if (j + 1 == count) break;
    for (Size k = j + 1; k < panel_columns; ++k) panel(j + 1, k) -= panel(j + 1, j) * multiples[k];
    products = update_panel<width>(panel.row_range(j + 2, panel.rows - j - 2), j, j + 1, multiples);
  }
  return true;
}

#ifdef __x86_64__
[[gnu::target("avx512f,avx512vl,fma")]] void multiply_avx512(const Operand& a, const View& b, const MutableView& c,
                                                             double alpha, double beta, Size zeros) {
  multiply_blocks<8, 8>(a, b, c, alpha, beta, zeros);
}
[[gnu::target("avx512f,avx512vl,fma")]] bool copy_avx512(const View& source, const MutableView& target) {
  return copy_panels<8>(source, target);
}
[[gnu::target("avx512f,avx512vl,fma")]] bool reflect_avx512(const MutableView& panel, Size count,
                                                            PanelFactors& factors) {
  return reflect_panel<8>(panel, count, factors);
}
[[gnu::target("avx512f,avx512vl,fma")]] Matrix triangle_avx512(std::span<const View> a) { return triangle_of<8>(a); }
[[gnu::target("avx512f,avx512vl,fma")]] bool svd_avx512(const View& a, RightSingular& svd) {
  return decompose_square<8>(a, svd);
}
[[gnu::target("avx2,fma")]] void multiply_avx2(const Operand& a, const View& b, const MutableView& c, double alpha,
                                               double beta, Size zeros) {
  multiply_blocks<4, 4>(a, b, c, alpha, beta, zeros);
}
[[gnu::target("avx2,fma")]] bool copy_avx2(const View& source, const MutableView& target) {
  return copy_panels<4>(source, target);
}
[[gnu::target("avx2,fma")]] bool reflect_avx2(const MutableView& panel, Size count, PanelFactors& factors) {
  return reflect_panel<4>(panel, count, factors);
}
[[gnu::target("avx2,fma")]] Matrix triangle_avx2(std::span<const View> a) { return triangle_of<4>(a); }
[[gnu::target("avx2,fma")]] bool svd_avx2(const View& a, RightSingular& svd) { return decompose_square<4>(a, svd); }
#endif

}  // namespace

const std::vector<VectorKernels>& vector_kernels() {
  static const std::vector<VectorKernels> supported = [] {
    std::vector<VectorKernels> all;
#ifdef __x86_64__
    if (__builtin_cpu_supports("avx512vl") && std::getenv("HTWAVE_NO_AVX512") == nullptr)
      all.push_back({multiply_avx512, copy_avx512, reflect_avx512, triangle_avx512, svd_avx512});
    if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma"))
      all.push_back({multiply_avx2, copy_avx2, reflect_avx2, triangle_avx2, svd_avx2});
#endif
    return all;
  }();
  return supported;
}

}  // namespace htwave
