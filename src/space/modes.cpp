#include "space/modes.hpp"

#include <algorithm>
#include <cmath>

#include "linalg/factorisations.hpp"
#include "linalg/products.hpp"

namespace htwave {
namespace {

/// The backward error of a QR and a singular value decomposition, relative to the largest singular value.
constexpr double decomposition_error = 16 * std::numeric_limits<double>::epsilon();

}  // namespace

// The decomposition is exact for K + E, so |K x| <= |S V x| + e |x|. Squared, with any t > 0, that is at most
// (1 + t) |S V x|^2 + (1 + 1/t) e^2 |x|^2.
Vector padded_squares(const Vector& singular_values) {
  constexpr double t = 1e-4;
  Vector squares;
  for (const double value : singular_values)
    squares.push_back((1 + t) * square(value) + (1 + 1 / t) * square(decomposition_error * singular_values.front()));
  return squares;
}

// The subspace is orthonormal in energy, so the singular values of its L2 coefficients are 1 / sqrt(energy). Going
// this way round keeps the low energies, which matter most, accurate however high the others are.
Modes ritz_pairs(const Elements& elements, const ElementSolver& solver, double shift, View subspace) {
  RightSingular svd = right_singular(elements.isometric_values(solver.unknowns(subspace)));
  Modes modes;
  for (double& value : svd.values) {
    value = std::max(value, decomposition_error * svd.values.front());
    modes.energies.push_back(std::max(1 / square(value) - shift, 0.0));
  }
  for (double& value : svd.values) value = 1 / value;
  scale_rows(svd.vectors.view(), svd.values);
  modes.unknowns = solver.unknowns(product(subspace, transpose(svd.vectors)));
  return modes;
}

}  // namespace htwave
