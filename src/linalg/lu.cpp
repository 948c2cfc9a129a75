// Fortran factorises the transpose of the leading block, and so solves with the transposed factors.
#include "linalg/lu.hpp"

#include "core/counters.hpp"
#include "linalg/fortran.hpp"
#include "linalg/products.hpp"

namespace htwave {

PartialLu::PartialLu(const Matrix& square, Size count)
    : factors_(square.view().block(0, 0, count, count)),
      pivots_(count),
      below_(square.view().block(count, 0, square.rows() - count, count)),
      solved_(transposed(square.view().block(0, count, count, below_.rows()))),
      rest_(square.view().block(count, count, below_.rows(), below_.rows())) {
  if (count == 0) return;
  const int size = fortran::narrow(count);
  int info = 0;
  fortran::dgetrf_(&size, &size, factors_.data(), &size, pivots_.data(), &info);
  count_flops(2.0 / 3 * static_cast<double>(count * count * count));
  succeeded_ = info == 0;
  if (!succeeded_ || below_.rows() == 0) return;
  solve(solved_.view());
  multiply(below_, transpose(solved_), rest_.view(), -1, 1);
}

void PartialLu::solve(MutableView rows) const {
  if (factors_.size() == 0) return;
  const int size = fortran::narrow(factors_.rows());
  const int count = fortran::narrow(rows.rows);
  int info = 0;
  fortran::dgetrs_("T", &size, &count, factors_.data(), &size, pivots_.data(), rows.data, &size, &info, 1);
  fortran::check(info, "dgetrs");
  count_flops(2.0 * static_cast<double>(factors_.size()) * count);
}

void PartialLu::forwards(std::span<double> side) const {
  const Size count = factors_.rows();
  solve({side.data(), 1, count, count});
  for (Size i = 0; i < below_.rows(); ++i) side[count + i] -= dot(below_.row(i), side.first(count));
}

void PartialLu::backwards(std::span<double> unknowns) const {
  const Size count = factors_.rows();
  for (Size i = 0; i < solved_.rows(); ++i)
    add(-unknowns[count + i], solved_.view().row_range(i, 1), {unknowns.data(), 1, count, count});
}

}  // namespace htwave
