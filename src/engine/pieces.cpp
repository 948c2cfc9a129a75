// Functions are handled by their unknowns in the Elements, whose last two on a cell are its rise and its lower value.
#include "engine/pieces.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>

#include "linalg/products.hpp"

namespace htwave {
namespace {

/// The functions on the cells first..last-1 that go straight from the values in the first row of `ends` to those in the
/// second. They are zero on the other cells.
Matrix straight_lines(const Grid& grid, Size terms, Size first, Size last, View ends) {
  Matrix unknowns(grid.cells() * terms, ends.columns);
  const Position length = grid.breaks[last] - grid.breaks[first];
  for (Size cell = first; cell < last; ++cell) {
    const auto start = static_cast<double>((grid.breaks[cell] - grid.breaks[first]) / length);
    const auto width = static_cast<double>((grid.breaks[cell + 1] - grid.breaks[cell]) / length);
    for (Size k = 0; k < ends.columns; ++k) {
      unknowns((cell + 1) * terms - 2, k) = width * (ends(1, k) - ends(0, k));
      unknowns((cell + 1) * terms - 1, k) = std::lerp(ends(0, k), ends(1, k), start);
    }
  }
  return unknowns;
}

/// The functions on these cells, less the straight lines through their values at both ends.
Matrix piece_of(View unknowns, const Grid& grid, Size terms, Size first, Size last) {
  Matrix ends = stacked(unknowns.row_range((first + 1) * terms - 1, 1), unknowns.row_range(last * terms - 1, 1));
  add(1, unknowns.row_range(last * terms - 2, 1), ends.view().row_range(1, 1));
  scale(ends.view(), -1);
  Matrix piece = straight_lines(grid, terms, first, last, ends);
  add(1, unknowns.row_range(first * terms, (last - first) * terms),
      piece.view().row_range(first * terms, (last - first) * terms));
  return piece;
}

/// The left singular vectors of an array as rows, and the energy in the reference of each triple.
std::pair<Matrix, Vector> priced_vectors(const Site& site, View array) {
  RightSingular svd = right_singular(transposed(array));
  const Matrix partners = product(svd.vectors, array);
  const Matrix images = product(partners, site.outside.reference);
  Vector energies;
  for (Size j = 0; j < partners.rows(); ++j) {
    double own = 0;
    for (Size i = 0; i < array.rows; ++i) own += site.reference_rows[i] * square(svd.vectors(j, i));
    energies.push_back(own * square(svd.values[j]) + std::abs(dot(partners.row(j), images.row(j))));
  }
  return {std::move(svd.vectors), std::move(energies)};
}

}  // namespace

Matrix piecewise_basis(const Site& site, View array, double accuracy) {
  const GalerkinSpace& space = site.space;
  const Grid& grid = space.grid(site.node);
  const Size terms = space.degree() + 1;
  const std::vector<Position> jumps = with_breaks(grid.whole(), inner_jumps(space.op(), site.node)).breaks;
  const Size intervals = std::ssize(jumps) - 1;
  const auto sum_of = [](const Vector& values) { return std::accumulate(values.begin(), values.end(), 0.0); };
  // A smaller piece has a smaller flux too, even where the coefficients are largest.
  const double least_energy = sum_of(priced_vectors(site, array).second) *
                              square(space.op().equivalence().lower / space.op().equivalence().upper);

  const Matrix unknowns = space.unknowns(site.node, array);
  Matrix hats(unknowns.rows(), intervals + 1);
  Matrix functions(0, array.rows);
  for (Size k = 0, first = 0; k < intervals; ++k) {
    const Size last = std::ranges::lower_bound(grid.breaks, jumps[k + 1]) - grid.breaks.begin();
    add(1, straight_lines(grid, terms, first, last, Matrix::identity(2)), hats.view().column_range(k, 2));
    const auto [vectors, energies] =
        priced_vectors(site, space.coefficients(site.node, piece_of(unknowns, grid, terms, first, last)));
    double allowed = square(accuracy) * std::max(sum_of(energies), least_energy);
    Size kept = vectors.rows();
    while (kept > 0 && (allowed -= energies[kept - 1]) >= 0) --kept;
    functions = stacked(functions, vectors.view().row_range(0, std::min(kept, (last - first) * space.degree() - 1)));
    first = last;
  }

  const Ends& ends = space.op().line(site.node).ends();
  if (ends.is_periodic) add(1, hats.view().column_range(0, 1), hats.view().column_range(intervals, 1));
  const Size first_hat = ends.fixed[0] || ends.is_periodic ? 1 : 0;
  const View free = hats.view().column_range(first_hat, intervals + (ends.fixed[1] ? 0 : 1) - first_hat);
  const Matrix all = side_by_side(space.coefficients(site.node, Matrix(free)), transposed(functions));
  return all.columns() > 0 ? qr(all).q : site.basis;
}

}  // namespace htwave
