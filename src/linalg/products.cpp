#include "linalg/products.hpp"

#include "core/counters.hpp"
#include "linalg/fortran.hpp"

namespace htwave {

namespace {

constexpr Size smallest_for_blas = 256;  // multiplications; below this the call costs more than the work

void multiply_by_loops(Operand a, Operand b, MutableView c, double alpha, double beta) {
  const Size step = b.flipped ? b.view.stride : 1;
  for (Size i = 0; i < c.rows; ++i) {
    for (double& entry : c.row(i)) entry = beta == 0 ? 0 : beta * entry;
    for (Size k = 0; k < a.columns(); ++k) {
      const double factor = alpha * (a.flipped ? a.view(k, i) : a.view(i, k));
      const double* source = b.flipped ? &b.view(0, k) : &b.view(k, 0);
      for (Size j = 0; j < c.columns; ++j) c(i, j) += factor * source[j * step];
    }
  }
}

}  // namespace

void multiply(Operand a, Operand b, MutableView c, double alpha, double beta) {
  if (a.columns() != b.rows() || a.rows() != c.rows || b.columns() != c.columns) {
    throw Error(Error::Kind::internal, "the shapes in a matrix product do not match");
  }
  if (c.rows == 0 || c.columns == 0) return;
  count_flops(static_cast<double>(2 * c.rows * c.columns * a.columns()));
  if (c.rows * c.columns * a.columns() < smallest_for_blas) return multiply_by_loops(a, b, c, alpha, beta);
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

Matrix gram(View a) { return product(transpose(a), a); }

}  // namespace htwave
