#include "space/moments.hpp"

#include "linalg/factorisations.hpp"
#include "space/projection.hpp"
#include "tensor/htensor.hpp"

namespace htwave {
namespace {

Matrix with_spread(View means, View deviations) {
  if (deviations.rows == 0) return Matrix(means);
  return transposed(side_by_side(transposed(means), transposed(triangular_factor(deviations))));
}

}  // namespace

Matrix moment_rows(Cellwise f) {
  const Matrix means = integrals(f);
  add(-1, projected({f.grid.whole(), 1, means}, f.grid, f.terms).coefficients, f.coefficients.view());
  return with_spread(means, f.coefficients);
}

Matrix combined_moments(View core, View first, View second) {
  const Matrix rows = transform_children(core, first, second);
  return with_spread(rows.view().row_range(0, 1), rows.view().row_range(1, rows.rows() - 1));
}

}  // namespace htwave
