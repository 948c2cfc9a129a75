#include "engine/directions.hpp"

#include <algorithm>
#include <cmath>
#include <random>

#include "linalg/products.hpp"

namespace htwave {
namespace {

constexpr double dependence = 1e-7;       // a candidate this far below the largest is lost in their Gram matrix
constexpr double rounding_share = 1e-13;  // of a candidate; a smaller part of it is noise
constexpr Size fewest_images = 4;
constexpr Size rank_per_image = 4;  // of those beyond the fewest

}  // namespace

void remove_span(View basis, Matrix& x) { multiply(basis, product(transpose(basis), x), x.view(), -1, 1); }

Matrix uniform_matrix(Size rows, Size columns, std::uint64_t seed) {
  std::mt19937_64 random(seed);
  Matrix entries = Matrix::uninitialised(rows, columns);
  for (double& entry : entries.values()) entry = static_cast<double>(static_cast<std::int64_t>(random())) * 0x1p-63;
  return entries;
}

Matrix new_directions(View basis, Matrix candidates, double least, Size limit) {
  limit = std::min(limit, basis.rows - basis.columns);
  if (limit <= 0 || candidates.columns() == 0) return {basis.rows, 0};
  least = std::max(least, rounding_share * std::sqrt(squared_norm(candidates)));
  for (int pass = 0; pass < 2; ++pass) {
    remove_span(basis, candidates);
    Eigenpairs pairs = eigenpairs(gram(candidates));
    const double threshold = pass == 0 ? std::max(square(least), square(dependence) * pairs.values.back()) : 0.25;
    const Size count =
        std::min<Size>(limit, std::ranges::count_if(pairs.values, [&](double value) { return value > threshold; }));
    if (count == 0) return {basis.rows, 0};
    const Size first = std::ssize(pairs.values) - count;
    for (Size k = first; k < first + count; ++k)
      scale(pairs.vectors.view().row_range(k, 1), 1 / std::sqrt(pairs.values[k]));
    candidates = product(candidates, transpose(pairs.vectors.view().row_range(first, count)));
  }
  return candidates;
}

Matrix with_images(const Site& site, Matrix basis, const std::function<Matrix(Matrix)>& smoothed,
                   std::optional<Size> wanted) {
  const bool is_coupled = site.action.states() > TreeOperator::first_open_state;
  if (basis.columns() == basis.rows() || (!is_coupled && site.load_columns.size() == 0)) return basis;
  const Size count = wanted.value_or(fewest_images + site.basis.columns() / rank_per_image);
  const Size width = count + count / 2;
  const Size outer = site.point.columns();
  const Matrix random = uniform_matrix(site.action.states() * width, outer, site.node);
  StateMatrices mixings;
  for (Size state = 0; state < site.action.states(); ++state)
    scale(mixings.emplace_back(random.view().row_range(state * width, width)).view(), site.outside.sizes[state]);
  Matrix samples = is_coupled ? site.action.apply(site.point, mixings, site.team, TreeOperator::first_open_state)
                              : Matrix(basis.rows(), width);
  if (site.load_columns.size() > 0) {
    multiply(site.load_columns,
             product(transpose(site.load_factor), uniform_matrix(site.load_factor.rows(), width, width)),
             samples.view(), 1, 1);
  }
  samples = smoothed(new_directions(basis, std::move(samples), 0, count));
  Vector units = column_norms(samples);
  for (double& unit : units) unit = 1 / unit;
  scale_columns(samples.view(), units);
  return side_by_side(basis, new_directions(basis, std::move(samples), 0, count));
}

}  // namespace htwave
