#pragma once

#include "space/cellwise.hpp"

namespace htwave {

struct CoarserFit {
  Cellwise fit;
  double error = 0;  ///< bounds its distance from the given function at any point, up to rounding
};

/// One function on dyadic cells with `terms` coefficients, which must be at least its own, and with an error of at most
/// `tolerance`. It stays as it is unless that takes fewer cells.
[[nodiscard]] CoarserFit coarser_fit(const Cellwise& f, Size terms, double tolerance);

}  // namespace htwave
