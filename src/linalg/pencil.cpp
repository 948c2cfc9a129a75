#include "linalg/pencil.hpp"

#include <algorithm>
#include <cmath>
#include <limits>

#include "linalg/products.hpp"

namespace htwave {
namespace {

/// Rounding may leave the least of increasing positive eigenvalues negative.
double above_rounding(double value, const Vector& all) {
  return std::max(value, std::numeric_limits<double>::epsilon() * all.back());
}

}  // namespace

Eigenpairs pencil_eigenpairs(View energy, View mass) {
  const Size size = energy.rows;
  Vector units(size);
  for (Size i = 0; i < size; ++i) units[i] = 1 / std::sqrt(std::max(energy(i, i), std::numeric_limits<double>::min()));
  Matrix scaled(energy);
  scale_rows(scaled.view(), units);
  scale_columns(scaled.view(), units);
  auto [energies, basis] = eigenpairs(scaled);
  scale_columns(basis.view(), units);
  for (Size k = 0; k < size; ++k)
    scale(basis.view().row_range(k, 1), 1 / std::sqrt(above_rounding(energies[k], energies)));

  const Eigenpairs inverse = eigenpairs(product(product(basis, mass), transpose(basis)));
  const Matrix vectors = product(inverse.vectors, basis);
  Eigenpairs pairs{Vector(size), Matrix(size, size)};
  for (Size k = 0; k < size; ++k) {
    pairs.values[k] = 1 / above_rounding(inverse.values[size - 1 - k], inverse.values);
    add(std::sqrt(pairs.values[k]), vectors.view().row_range(size - 1 - k, 1), pairs.vectors.view().row_range(k, 1));
  }
  return pairs;
}

Eigenpairs definite_eigenpairs(View a, View b, double least_share) {
  Eigenpairs masses = eigenpairs(b);
  const Size first =
      std::ranges::upper_bound(masses.values, least_share * masses.values.back()) - masses.values.begin();
  if (first == b.rows) return {{}, Matrix(0, b.rows)};
  for (Size k = first; k < b.rows; ++k) scale(masses.vectors.view().row_range(k, 1), 1 / std::sqrt(masses.values[k]));
  const View basis = masses.vectors.view().row_range(first, b.rows - first);
  Eigenpairs pairs = eigenpairs(product(product(basis, a), transpose(basis)));
  pairs.vectors = product(pairs.vectors, basis);
  return pairs;
}

}  // namespace htwave
