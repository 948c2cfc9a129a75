#include "linalg/products.hpp"

#include <algorithm>

#include "core/counters.hpp"
#include "linalg/blas_threads.hpp"
#include "linalg/fortran.hpp"
#include "linalg/vector_kernels.hpp"

namespace htwave {

namespace {

/// From this size in all three extents, packing the operands pays.
constexpr Size smallest_for_blas = 256;
constexpr Size smallest_for_threads = 4'000'000;  // multiplications
constexpr Size gram_band = 48;                    // rows, at least
constexpr Size most_gram_bands = 8;
constexpr Size narrow_product = 4;  // columns

/// The kernel reads b by rows, in whole vectors. If b is flipped, either it or the rest is transposed, whichever is
/// less. So is a product that is too narrow for a vector, if a is flipped.
void multiply_in_place(const VectorKernels& kernels, Operand a, Operand b, MutableView c, double alpha, double beta) {
  const bool is_narrow =
      a.flipped && c.columns < narrow_product && c.rows >= 4 * narrow_product && a.columns() >= narrow_product;
  if (!b.flipped && !is_narrow) return kernels.multiply(a, b.view, c, alpha, beta, no_zeros);
  if (!is_narrow && c.rows * (a.columns() + 2 * c.columns) >= b.rows() * b.columns())
    return kernels.multiply(a, transposed(b.view), c, alpha, beta, no_zeros);
  Matrix flipped = Matrix::uninitialised(c.columns, c.rows);
  kernels.multiply({b.view, !b.flipped}, a.flipped ? a.view : transposed(a.view).view(), flipped.view(), alpha, 0,
                   no_zeros);
  for (Size i = 0; i < c.rows; ++i) {
    for (Size j = 0; j < c.columns; ++j) c(i, j) = flipped(j, i) + (beta == 0 ? 0 : beta * c(i, j));
  }
}

}  // namespace

void multiply(Operand a, Operand b, MutableView c, double alpha, double beta) {
  if (a.columns() != b.rows() || a.rows() != c.rows || b.columns() != c.columns) {
    throw Error(Error::Kind::internal, "the shapes in a matrix product do not match");
  }
  if (c.rows == 0 || c.columns == 0) return;
  count_flops(static_cast<double>(2 * c.rows * c.columns * a.columns()));
  const bool suits_blas = a.columns() == 0 || std::min({c.rows, c.columns, a.columns()}) >= smallest_for_blas ||
                          (c.rows * c.columns * a.columns() >= smallest_for_threads && blas_threads() > 1);
  if (!suits_blas && !vector_kernels().empty()) return multiply_in_place(vector_kernels()[0], a, b, c, alpha, beta);
  const int m = fortran::narrow(c.columns);
  const int n = fortran::narrow(c.rows);
  const int k = fortran::narrow(a.columns());
  const auto stride = [](View x) { return std::max(1, fortran::narrow(x.stride)); };
  const int lda = stride(a.view);
  const int ldb = stride(b.view);
  const int ldc = stride(c);
  fortran::dgemm_(b.flipped ? "T" : "N", a.flipped ? "T" : "N", &m, &n, &k, &alpha, b.view.data, &ldb, a.view.data,
                  &lda, &beta, c.data, &ldc, 1, 1);
}

Matrix product(Operand a, Operand b) {
  if (a.columns() == 0) return {a.rows(), b.columns()};
  Matrix result = Matrix::uninitialised(a.rows(), b.columns());
  multiply(a, b, result.view());
  return result;
}

// The blocks below the diagonal are copies.
Matrix gram(View a) {
  if (a.columns < 2 * gram_band || a.rows < gram_band) return product(transpose(a), a);
  Matrix result = Matrix::uninitialised(a.columns, a.columns);
  const Size band = std::max(gram_band, a.columns / most_gram_bands);
  for (Size first = 0; first < a.columns; first += band) {
    const Size rows = std::min(band, a.columns - first);
    const Size rest = a.columns - first - rows;
    multiply(transpose(a.column_range(first, rows)), a.column_range(first, rows + rest),
             result.view().block(first, first, rows, rows + rest));
    copy(transposed(result.view().block(first, first + rows, rows, rest)),
         result.view().block(first + rows, first, rest, rows));
  }
  return result;
}

}  // namespace htwave
