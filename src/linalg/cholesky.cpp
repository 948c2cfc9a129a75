// The leading rows hold the upper triangular factor. To Fortran they are the columns of the lower one.
#include "linalg/cholesky.hpp"

#include "core/counters.hpp"
#include "linalg/fortran.hpp"
#include "linalg/products.hpp"

namespace htwave {

PartialCholesky::PartialCholesky(Matrix symmetric, Size count) : factor_(std::move(symmetric)), count_(count) {
  if (count == 0) return;
  const int size = fortran::narrow(factor_.rows());
  const int leading = fortran::narrow(count);
  const int others = size - leading;
  int info = 0;
  fortran::dpotrf_("L", &leading, factor_.data(), &size, &info, 1);
  count_flops(square(leading) * (leading / 3.0 + others));
  succeeded_ = info == 0;
  if (!succeeded_ || others == 0) return;
  const double one = 1;
  fortran::dtrsm_("R", "L", "T", "N", &others, &leading, &one, factor_.data(), &size, &factor_(0, count), &size, 1, 1,
                  1, 1);
  const View coupling = factor_.view().block(0, count, count, others);
  multiply(transpose(coupling), coupling, factor_.view().block(count, count, others, others), -1, 1);
}

View PartialCholesky::rest() const {
  return factor_.view().block(count_, count_, factor_.rows() - count_, factor_.rows() - count_);
}

Matrix PartialCholesky::take_rest() {
  Matrix complement(rest());
  factor_ = Matrix(factor_.view().row_range(0, count_));
  return complement;
}

void PartialCholesky::forwards(std::span<double> side) const {
  const Size size = factor_.columns();
  for (Size i = 0; i < count_; ++i) {
    const std::span<const double> row = factor_.row(i);
    const double value = side[i] /= row[i];
    for (Size j = i + 1; j < size; ++j) side[j] -= value * row[j];
  }
  count_flops(static_cast<double>(count_ * (2 * size - count_)));
}

void PartialCholesky::backwards(std::span<double> unknowns) const {
  for (Size i = count_ - 1; i >= 0; --i)
    unknowns[i] = (unknowns[i] - dot(factor_.row(i).subspan(i + 1), unknowns.subspan(i + 1))) / factor_(i, i);
  count_flops(static_cast<double>(count_ * (2 * factor_.columns() - count_)));
}

}  // namespace htwave
