#pragma once

#include <span>
#include <vector>

#include "operator/operator.hpp"
#include "space/cell_tensor.hpp"

namespace htwave {

/// By row, estimates of the integrals over the box of the sum of the `terms`, times the problem's capacity, times each
/// two states. These are 2^exponent times the members of the families, which have been computed to `tolerance`.
/// Collective.
[[nodiscard]] std::vector<Vector> state_matrix(const Operator& op, const Problem& problem, std::span<const Term> terms,
                                               std::vector<CellTensor> families, std::int64_t exponent,
                                               double tolerance);

}  // namespace htwave
