#include "linalg/column_space.hpp"

#include <algorithm>
#include <limits>
#include <numeric>
#include <random>

#include "linalg/products.hpp"

namespace htwave {
namespace {

constexpr Size samples_per_round = 16;  // or a quarter of the basis so far, if that is more

double total(const Vector& values) { return std::accumulate(values.begin(), values.end(), 0.0); }

/// Adds the cost of each column of `lost`, whose rows have the given weights.
void add_costs(View lost, std::span<const double> rows, const Vector& columns, Vector& costs) {
  for (Size i = 0; i < lost.rows; ++i) {
    const double* entries = lost.row(i).data();
    if (rows.empty()) {
      for (Size j = 0; j < lost.columns; ++j) costs[j] += square(entries[j]);
    } else {
      const double weight = rows[i];
      for (Size j = 0; j < lost.columns; ++j) costs[j] += square(entries[j]) * (1 + weight * columns[j]);
    }
  }
}

/// a = basis * coefficients + a rest that costs `error`.
struct Projection {
  Matrix basis;
  Matrix coefficients;  ///< transposed
  Vector error;
};

Projection sample_range(Matrix rest, const EntryCosts& costs, double budget, Size rank_limit, std::uint64_t seed,
                        const Team& team) {
  const Size full_rank = std::min({rest.rows(), rest.columns(), rank_limit + rank_limit / 2 + samples_per_round});
  const double rounding = square(4 * std::numeric_limits<double>::epsilon()) * squared_norm(rest);
  std::mt19937_64 random(seed);
  Projection found{Matrix(rest.rows(), 0), Matrix(rest.columns(), 0), {}};
  do {
    Matrix mixing = Matrix::uninitialised(
        rest.columns(),
        std::min(std::max(samples_per_round, found.basis.columns() / 4), full_rank - found.basis.columns()));
    for (double& entry : mixing.values()) entry = static_cast<double>(static_cast<std::int64_t>(random())) * 0x1p-63;
    Matrix block = team.qr(product(rest, mixing)).q;
    for (int pass = 0; pass < 3 && found.basis.columns() > 0; ++pass) {
      const Matrix overlap = product(transpose(found.basis), block);
      const double size = squared_norm(overlap);
      multiply(found.basis, overlap, block.view(), -1, 1);
      if (size < 1e-17) break;  // the block stays orthonormal
      block = team.qr(block).q;
      if (size < 0.25) break;
    }
    const Matrix coefficients = product(transpose(rest), block);
    multiply(block, transpose(coefficients), rest.view(), -1, 1);
    found.basis = side_by_side(found.basis, block);
    found.coefficients = side_by_side(found.coefficients, coefficients);
    found.error.assign(rest.columns(), 0.0);
    add_costs(rest, costs.rows, costs.columns, found.error);
  } while (found.basis.columns() < full_rank && total(found.error) > budget && squared_norm(rest) > rounding);
  return found;
}

}  // namespace

ColumnSpace column_space(Matrix a, const EntryCosts& costs, double budget, Size rank_limit, std::uint64_t seed,
                         const Team& team) {
  Projection found;
  if (a.columns() <= 2 * samples_per_round) {
    Qr factors = team.qr(a);
    found = {std::move(factors.q), transposed(factors.r), Vector(a.columns())};
  } else {
    found = sample_range(std::move(a), costs, budget / 2, rank_limit, seed, team);
  }
  const Matrix rotation = right_singular(found.coefficients).vectors;
  const Matrix basis = product(found.basis, transpose(rotation));
  const Matrix coefficients = product(rotation, transpose(found.coefficients));
  Vector row_costs(costs.rows.empty() ? 0 : basis.columns());
  for (Size i = 0; i < std::ssize(costs.rows); ++i) {
    for (Size j = 0; j < basis.columns(); ++j) row_costs[j] += costs.rows[i] * square(basis(i, j));
  }
  Size rank = basis.columns();
  for (; rank > 1; --rank) {
    Vector error = found.error;
    add_costs(coefficients.view().row_range(rank - 1, 1),
              std::span(row_costs).subspan(row_costs.empty() ? 0 : rank - 1), costs.columns, error);
    if (rank <= rank_limit && total(error) > budget) break;
    found.error = std::move(error);
  }
  if (!row_costs.empty()) row_costs.resize(rank);
  return {Matrix(basis.view().column_range(0, rank)), std::move(row_costs), std::move(found.error)};
}

}  // namespace htwave
