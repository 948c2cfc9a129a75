// Members of families of functions, and their combinations. All functions are collective.
#pragma once

#include "space/cell_tensor.hpp"
#include "tensor/hsvd.hpp"

namespace htwave {

using FamilyList = std::vector<const CellTensor*>;

/// The members first..first+count-1 of a family.
[[nodiscard]] CellTensor some_members(CellTensor family, Size first, Size count);

/// Of two single functions, without any weight.
[[nodiscard]] double l2_product(const CellTensor& u, const CellTensor& v);
/// By orthogonalising, so that terms which cancel cost rounding relative to their norms, and not its root.
[[nodiscard]] double l2_norm(const CellTensor& v);
[[nodiscard]] double l2_distance(const CellTensor& u, const CellTensor& v);

/// A family, and a row of coefficients of its members for each function that is to be formed.
struct FamilyPart {
  const CellTensor* family;
  Matrix rows;
};

/// The family of the sums of the parts, orthogonalised. It is a starting point, and so does not say what it has lost:
/// about `tolerance` in L2, unless the ranks reach their limit. @pre there is a part
[[nodiscard]] CellTensor combined(std::span<const FamilyPart> parts, double tolerance, int rank_limit = any_rank);

}  // namespace htwave
