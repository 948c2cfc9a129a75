// Separate functions stay apart because their overlaps and couplings are taken out before each sweep.
// Nothing here communicates, and processors of all types compute the same.
#pragma once

#include <map>

#include "certify/lehmann.hpp"

namespace htwave {

/// How much coupling to its neighbours a function may keep.
struct CouplingLimit {
  double coupling = 0;  ///< in L2, as a part of its residual; that to all neighbours together
  double shift = 0;     ///< that a coupling gives its value
};

/// Whether two functions overlap or couple by more than this limit.
[[nodiscard]] bool needs_mixing(const TrialMatrices& trial, Size i, Size j, const CouplingLimit& limit);

/// For the functions first..last-1, the coefficients of combinations that are orthogonal to the lower ones and couple
/// by no more than the limits. Each stays as near to its own function as it can, so a multiple eigenvalue's are not
/// rotated. Coefficients that do not matter are left out.
[[nodiscard]] std::vector<std::map<Size, double>> mixings(const TrialMatrices& trial, Size first, Size last,
                                                          std::span<const CouplingLimit> limits);

}  // namespace htwave
