#include "linalg/householder.hpp"

#include <algorithm>
#include <cstring>
#include <optional>

#include "core/counters.hpp"
#include "linalg/fortran.hpp"
#include "linalg/vector_kernels.hpp"

namespace htwave {
namespace {

/// Beyond this many reflections, LAPACK's wider panels save more passes over the memory than the kernels gain.
constexpr Size most_kernel_reflections = 400;
/// Beyond this width, too few rows fit in the cache.
constexpr Size most_unblocked_columns = 128;

/// Householder vectors in compact WY form; `columns` holds the factorised matrix column by column.
struct LapackReflectors {
  explicit LapackReflectors(View a)
      : columns(transposed(a)),
        m(fortran::narrow(a.rows)),
        n(fortran::narrow(a.columns)),
        k(std::min(m, n)),
        block(std::min(k, 16)) {
    if (k == 0) return;
    triangles = Matrix::uninitialised(k, block);
    Matrix work = Matrix::uninitialised(n, block);
    int info = 0;
    fortran::dgeqrt_(&m, &n, &block, columns.data(), &m, triangles.data(), &block, work.data(), &info);
    fortran::check(info, "dgeqrt");
  }

  [[nodiscard]] Matrix r() const {
    Matrix result(k, n);
    for (Size i = 0; i < k; ++i) {
      for (Size j = i; j < n; ++j) result(i, j) = columns(j, i);
    }
    return result;
  }

  [[nodiscard]] Matrix q() const {
    Matrix result(k, m);
    for (Size i = 0; i < k; ++i) result(i, i) = 1;
    Matrix work = Matrix::uninitialised(k, block);
    // Last block first: each then acts only on the columns that are no longer unit vectors.
    for (int first = k == 0 ? -1 : (k - 1) / block * block; first >= 0; first -= block) {
      const int height = m - first;
      const int width = k - first;
      const int count = std::min(block, width);
      int info = 0;
      fortran::dgemqrt_("L", "N", &height, &width, &count, &count, &columns.view()(first, first), &m,
                        &triangles.view()(first, 0), &block, &result(first, first), &m, work.data(), &info, 1, 1);
      fortran::check(info, "dgemqrt");
    }
    return transposed(result);
  }

  Matrix columns;
  Matrix triangles;
  int m, n, k, block;
};

/// The reflections for the columns from `first` on.
struct Panel {
  /// target = (I - v t v') target, or the same with t' if `flipped`.
  void apply(const VectorKernels& kernels, bool flipped, MutableView target, Matrix& work) const {
    if (target.columns == 0) return;
    const MutableView overlaps = work.view().block(0, 0, panel_columns, target.columns);
    const MutableView multiples = work.view().block(panel_columns, 0, panel_columns, target.columns);
    kernels.multiply(transpose(v), target, overlaps, 1, 0, no_zeros);
    kernels.multiply({{factors.t.data(), panel_columns, panel_columns, panel_columns}, flipped}, overlaps, multiples, 1,
                     0, no_zeros);
    kernels.multiply(v, multiples, target, -1, 1, no_zeros);
  }

  Size first;
  Matrix v;
  PanelFactors factors{};
};

Size in_whole_panels(Size columns) { return (columns + panel_columns - 1) / panel_columns * panel_columns; }

/// Nothing if the entries are too large or too small for the kernels.
std::optional<Qr> qr_by_panels(const VectorKernels& kernels, View a, bool with_q) {
  const Size count = std::min(a.rows, a.columns);
  // Padded rows are aligned with the vectors.
  Matrix rest = Matrix::uninitialised(a.rows, in_whole_panels(a.columns));
  if (!kernels.copy_safely(a, rest.view())) return std::nullopt;
  Matrix work = Matrix::uninitialised(2 * panel_columns, rest.columns());
  Qr result{{}, Matrix(count, a.columns)};
  std::vector<Panel> panels;
  for (Size first = 0; first < count; first += panel_columns) {
    const Size next = first + panel_columns;
    Panel panel{first, Matrix::uninitialised(a.rows - first, panel_columns)};
    for (Size i = first; i < a.rows; ++i)
      std::memcpy(&panel.v(i - first, 0), &rest(i, first), sizeof(double) * panel_columns);
    if (!kernels.reflect(panel.v.view(), std::min(count - first, panel_columns), panel.factors)) return std::nullopt;
    panel.apply(kernels, true, rest.view().block(first, next, a.rows - first, rest.columns() - next), work);
    for (Size i = first; i < std::min(next, count); ++i) {
      std::copy_n(&panel.factors.r[(i - first) * panel_columns], panel_columns, &rest(i, first));
      std::copy_n(&rest(i, i), a.columns - i, &result.r(i, i));
    }
    if (with_q) panels.push_back(std::move(panel));
  }
  if (!with_q) return result;
  const Size width = in_whole_panels(count);
  const MutableView q = rest.view().reshaped(a.rows, width);
  std::fill_n(q.data, a.rows * width, 0.0);
  for (Size i = 0; i < count; ++i) q(i, i) = 1;
  // Last panel first: each then acts only on the columns that are no longer unit vectors.
  for (; !panels.empty(); panels.pop_back()) {
    const Size first = panels.back().first;
    panels.back().apply(kernels, false, q.block(first, first, a.rows - first, width - first), work);
  }
  result.q = Matrix(q.column_range(0, count));
  return result;
}

void count_reflections(Size rows, Size columns, bool with_q) {
  const auto [count, length] = std::minmax(rows, columns);
  count_flops((with_q ? 4.0 : 2.0) * square(static_cast<double>(count)) * static_cast<double>(3 * length - count) / 3);
}

}  // namespace

// Whether a column was too large or too small shows in the factor.
std::optional<Matrix> unblocked_triangle(std::span<const View> blocks) {
  Size count = 0;
  for (const View& block : blocks) count += block.columns;
  if (count == 0 || count > std::min(blocks[0].rows, most_unblocked_columns) || vector_kernels().empty())
    return std::nullopt;
  Matrix r = vector_kernels()[0].triangle(blocks);
  Vector squares(count);
  for (Size i = 0; i < count; ++i) {
    for (Size j = i; j < count; ++j) squares[j] += square(r(i, j));
  }
  auto squared = squares.begin();
  for (const View& block : blocks) {
    for (Size j = 0; j < block.columns; ++j, ++squared) {
      if (!is_safe_square(*squared) && !(*squared == 0 && largest_magnitude(block.column_range(j, 1)) == 0))
        return std::nullopt;
    }
  }
  count_reflections(blocks[0].rows, count, false);
  return r;
}

Qr householder_qr(View a, bool with_q) {
  count_reflections(a.rows, a.columns, with_q);
  const Size count = std::min(a.rows, a.columns);
  if (count > 0 && count <= most_kernel_reflections && !vector_kernels().empty()) {
    if (std::optional<Qr> factors = qr_by_panels(vector_kernels()[0], a, with_q)) return std::move(*factors);
  }
  const LapackReflectors reflectors(a);
  return {with_q ? reflectors.q() : Matrix(), reflectors.r()};
}

}  // namespace htwave
