#include "linalg/triangular_product.hpp"

#include <algorithm>

#include "core/counters.hpp"
#include "linalg/vector_kernels.hpp"

namespace htwave {

void multiply_trapezoid(View a, Size zeros, View b, MutableView c, double alpha, double beta) {
  const Size full = std::clamp<Size>(1 - zeros, 0, a.rows);  // rows without a known zero
  if (2 * full >= a.rows || a.columns == 0 || c.columns == 0 || vector_kernels().empty())
    return multiply(a, b, c, alpha, beta);
  const Size others = std::clamp<Size>(a.columns - zeros, full, a.rows) - full;
  count_flops(
      static_cast<double>(c.columns * (2 * full * a.columns + others * (2 * (a.columns - zeros - full) - others + 1))));
  vector_kernels()[0].multiply(a, b, c, alpha, beta, zeros);
}

Size leading_zeros(View a) {
  Size zeros = a.columns;
  for (Size i = 0; i < a.rows; ++i) {
    const Size known = std::min(i + zeros, a.columns);
    Size count = 0;
    while (count < known && a(i, count) == 0) ++count;
    if (count < known) zeros = count - i;
  }
  return zeros;
}

}  // namespace htwave
