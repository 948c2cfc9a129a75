#include "linalg/products.hpp"

#include "core/counters.hpp"
#include "linalg/fortran.hpp"

namespace htwave {

void multiply(Operand a, Operand b, MutableView c, double alpha, double beta) {
  if (a.columns() != b.rows() || a.rows() != c.rows || b.columns() != c.columns) {
    throw Error(Error::Kind::internal, "the shapes in a matrix product do not match");
  }
  if (c.rows == 0 || c.columns == 0) return;
  const int m = fortran::narrow(c.columns);
  const int n = fortran::narrow(c.rows);
  const int k = fortran::narrow(a.columns());
  const auto stride = [](View x) { return std::max(1, fortran::narrow(x.stride)); };
  const int lda = stride(a.view);
  const int ldb = stride(b.view);
  const int ldc = stride(c);
  fortran::dgemm_(b.flipped ? "T" : "N", a.flipped ? "T" : "N", &m, &n, &k, &alpha, b.view.data, &ldb, a.view.data,
                  &lda, &beta, c.data, &ldc, 1, 1);
  count_flops(2.0 * m * n * k);
}

Matrix product(Operand a, Operand b) {
  if (a.columns() == 0) return {a.rows(), b.columns()};
  Matrix result = Matrix::uninitialised(a.rows(), b.columns());
  multiply(a, b, result.view());
  return result;
}

Matrix gram(View a) { return product(transpose(a), a); }

void set_blas_threads(int count) {
  if (fortran::openblas_set_num_threads != nullptr) fortran::openblas_set_num_threads(count);
}

}  // namespace htwave
