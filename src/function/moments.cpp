#include "function/moments.hpp"

#include "linalg/factorisations.hpp"
#include "linalg/products.hpp"
#include "problem/distributions.hpp"
#include "space/projection.hpp"
#include "tensor/htensor.hpp"

namespace htwave {
namespace {

Matrix with_spread(View means, View deviations) {
  if (deviations.rows == 0) return Matrix(means);
  return transposed(side_by_side(transposed(means), transposed(triangular_factor(deviations))));
}

}  // namespace

Matrix mean_row(const Cellwise& f, const Distribution& distribution) {
  if (is_uniform(distribution)) return integrals(f);
  return product(transpose(projected(density_root(distribution), f.grid, f.terms).coefficients), f.coefficients);
}

Matrix moment_rows(Cellwise f, const Distribution& distribution) {
  const Matrix means = mean_row(f, distribution);
  Cellwise constants{f.grid.whole(), 1, means};
  if (!is_uniform(distribution)) {
    const Cellwise& root = density_root(distribution);
    f = projected(f, with_breaks(f.grid, root.grid.breaks), std::max(f.terms, root.terms));
    constants = {root.grid, root.terms, product(root.coefficients, means)};
  }
  add(-1, projected(constants, f.grid, f.terms).coefficients, f.coefficients.view());
  return with_spread(means, f.coefficients);
}

Matrix combined_moments(View core, View first, View second) {
  const Matrix rows = transform_children(core, first, second);
  return with_spread(rows.view().row_range(0, 1), rows.view().row_range(1, rows.rows() - 1));
}

}  // namespace htwave
