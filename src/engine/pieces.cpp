// Functions are handled by their unknowns in the Elements, whose last two on a cell are its rise and its lower value.
#include "engine/pieces.hpp"

#include <algorithm>
#include <cmath>

#include "linalg/products.hpp"

namespace htwave {
namespace {

constexpr double flux_share = 0.2;  // of the accuracy, the inverse of which a piece's flux gets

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

/// For each column of `vectors`, the energy in the reference of the array's part along it.
Vector energies_along(const Site& site, View vectors, View array) {
  const Matrix partners = product(transpose(vectors), array);
  const Matrix images = product(partners, site.outside.reference);
  Vector energies = squared_row_norms(partners);
  for (Size j = 0; j < partners.rows(); ++j) {
    double own = 0;
    for (Size i = 0; i < array.rows; ++i) own += site.reference_rows[i] * square(vectors(i, j));
    energies[j] = own * energies[j] + std::abs(dot(partners.row(j), images.row(j)));
  }
  return energies;
}

double energy_of(const Site& site, View array) {
  return dot(squared_row_norms(array), site.reference_rows) +
         std::abs(trace(product(gram(array), site.outside.reference)));
}

/// About the piece times the coefficient, as a function of the other coordinate: its mean field there, over that of the
/// reference. So a region counts by its flux, however small the solution is in it.
Matrix flux_weighted(const Site& site, Matrix piece) {
  if (!std::isnormal(squared_norm(piece))) return piece;
  const Vector inner = means(site.space.states(site.node), transposed(piece));
  Matrix weighted = piece;
  scale(weighted.view(), inner[TreeOperator::complete_state]);
  for (std::size_t state = 0; state < inner.size(); ++state) {
    if (state != TreeOperator::complete_state)
      multiply(piece, site.outside.states[state], weighted.view(), inner[state], 1);
  }
  const double own = dot(squared_row_norms(piece), site.reference_rows) / squared_norm(piece);
  Eigenpairs outer = eigenpairs(site.outside.reference);
  for (double& value : outer.values) value = 1 / std::max(value + own, site.space.op().floor());
  weighted = product(weighted, transpose(outer.vectors));
  scale_columns(weighted.view(), outer.values);
  return product(weighted, outer.vectors);
}

/// Orthonormal columns that hold a piece and its flux to the relative `accuracy`.
Matrix leading_vectors(const Site& site, Matrix piece, double least_energy, double accuracy) {
  Matrix flux = flux_weighted(site, piece);
  const double energy = std::max(energy_of(site, piece), least_energy);
  const double flux_energy =
      std::max(energy_of(site, flux), least_energy * square(site.space.op().equivalence().upper));
  if (!std::isnormal(energy) || !std::isnormal(flux_energy)) return {piece.rows(), 0};
  scale(piece.view(), 1 / std::sqrt(energy));
  scale(flux.view(), flux_share / std::sqrt(flux_energy));
  const Matrix vectors = transposed(right_singular(transposed(side_by_side(piece, flux))).vectors);
  const std::array energies{energies_along(site, vectors, piece), energies_along(site, vectors, flux)};
  double allowed = square(accuracy);
  Size kept = vectors.columns();
  while (kept > 0 && (allowed -= energies[0][kept - 1] + energies[1][kept - 1]) >= 0) --kept;
  return Matrix(vectors.view().column_range(0, kept));
}

}  // namespace

Matrix piecewise_basis(const Site& site, View array, double accuracy) {
  const GalerkinSpace& space = site.space;
  const Grid& grid = space.grid(site.node);
  const Size terms = space.degree() + 1;
  const std::vector<Position> jumps = with_breaks(grid.whole(), inner_jumps(space.op(), site.node)).breaks;
  const Size intervals = std::ssize(jumps) - 1;
  // A smaller piece has a smaller flux too, even where the coefficients are largest.
  const Spectrum equivalence = space.op().equivalence();
  const double least_energy = energy_of(site, array) * square(equivalence.lower / equivalence.upper);

  const Matrix unknowns = space.unknowns(site.node, array);
  Matrix hats(unknowns.rows(), intervals + 1);
  Matrix functions(array.rows, 0);
  for (Size k = 0, first = 0; k < intervals; ++k) {
    const Size last = std::ranges::lower_bound(grid.breaks, jumps[k + 1]) - grid.breaks.begin();
    add(1, straight_lines(grid, terms, first, last, Matrix::identity(2)), hats.view().column_range(k, 2));
    Matrix piece = space.coefficients(site.node, piece_of(unknowns, grid, terms, first, last));
    const Matrix vectors = leading_vectors(site, std::move(piece), least_energy, accuracy);
    functions = side_by_side(
        functions, vectors.view().column_range(0, std::min(vectors.columns(), (last - first) * space.degree() - 1)));
    first = last;
  }

  const Ends& ends = space.op().line(site.node).ends();
  if (ends.is_periodic) add(1, hats.view().column_range(0, 1), hats.view().column_range(intervals, 1));
  const Size first_hat = ends.fixed[0] || ends.is_periodic ? 1 : 0;
  const View free = hats.view().column_range(first_hat, intervals + (ends.fixed[1] ? 0 : 1) - first_hat);
  const Matrix all = side_by_side(space.coefficients(site.node, Matrix(free)), functions);
  return all.columns() > 0 ? qr(all).q : site.basis;
}

}  // namespace htwave
