#include "linalg/schur.hpp"

#include "core/counters.hpp"
#include "linalg/fortran.hpp"

namespace htwave {

Schur schur(View a) {
  constexpr double flops_per_cube = 25;
  const int size = fortran::narrow(a.rows);
  Matrix form = transposed(a);
  Matrix vectors = Matrix::uninitialised(size, size);
  Matrix values = Matrix::uninitialised(2, size);
  int selected = 0;
  int info = 0;
  fortran::with_workspace([&](double* work, const int* length) {
    fortran::dgees_("V", "N", nullptr, &size, form.data(), &size, &selected, &values(0, 0), &values(1, 0),
                    vectors.data(), &size, work, length, nullptr, &info, 1, 1);
  });
  fortran::check(info, "dgees");
  count_flops(flops_per_cube * static_cast<double>(form.size()) * size);
  return {transposed(form), std::move(vectors)};
}

}  // namespace htwave
