// Counts the eigenvalues below an energy in one and two dimensions, by finite volumes. See docs/eigenvalue-proofs.md.
// Nothing here communicates.
#pragma once

#include <optional>

#include "certify/plane_coefficients.hpp"

namespace htwave {

/// At least the number of eigenvalues up to `energy`, which is positive. None if that may exceed `limit`.
[[nodiscard]] std::optional<Size> most_eigenvalues(const PlaneCoefficients& coefficients, const PlaneGrid& grid,
                                                   double energy, Size limit);

struct CountedGap {
  double separation = 0;         ///< with at most the given number of eigenvalues below it; 0 if none was proven
  bool has_more_states = false;  ///< an estimate: the grids were fine enough to prove one if there were one
};

/// Seeks a separation between two energies, on grids that are refined until they prove one or cost too much.
[[nodiscard]] CountedGap count_in_gap(const PlaneCoefficients& coefficients, Size count, double lower, double upper);

}  // namespace htwave
