#include "solver/state_matrix.hpp"

#include <algorithm>
#include <cmath>

#include "core/fail.hpp"
#include "operator/multiplier.hpp"
#include "tensor/hsvd.hpp"

namespace htwave {
namespace {

/// Of the states' accuracy, which is about the root of the tolerance, for terms that do not separate.
constexpr double quantity_fit_share = 1e-2;
constexpr double coarsest_quantity_fit = 1e-5;
/// The work grows like the square of the number of families, so from this many on they are truncated.
constexpr std::size_t least_truncated_families = 50;
constexpr double state_truncation = 1e-4;  // relative, in L2

void truncate_state(CellTensor& family) {
  HTensor orthogonal = orthogonalise(BlockTensor(family.tensor));
  const double tolerance = state_truncation * orthogonal_norm(orthogonal);
  family.tensor = recompress(hsvd(std::move(orthogonal)), tolerance).tensor;
}

}  // namespace

std::vector<Vector> state_matrix(const Operator& op, const Problem& problem, std::span<const Term> terms,
                                 std::vector<CellTensor> families, std::int64_t exponent, double tolerance) {
  const double accuracy = std::min(quantity_fit_share * std::sqrt(tolerance), coarsest_quantity_fit);
  Multiplier density(op, terms, accuracy, "--quantity");
  std::vector<Term> capacity;
  for (const Summand& summand : problem.capacity)
    capacity.insert(capacity.end(), summand.terms.begin(), summand.terms.end());
  if (!capacity.empty()) density = Multiplier(density, Multiplier(op, capacity, accuracy, "--capacity"));
  // Most of a state's L2 norm may lie where the capacity is small.
  if (capacity.empty() && families.size() >= least_truncated_families) std::ranges::for_each(families, truncate_state);

  const Matrix matrix = density.between(families, op.volume() * Scaled(1, 2 * exponent));
  if (!std::ranges::all_of(matrix.values(), [](double value) { return std::isfinite(value); }))
    refuse("--quantity: its matrix is outside the range of a double");
  std::vector<Vector> rows(matrix.rows());
  for (Size i = 0; i < matrix.rows(); ++i) rows[i].assign(matrix.row(i).begin(), matrix.row(i).end());
  return rows;
}

}  // namespace htwave
