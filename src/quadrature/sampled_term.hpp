// A formula in two or three coordinates that does not separate, as a sum of products made from its values on a grid.
#pragma once

#include "quadrature/factors.hpp"

namespace htwave::quadrature {

struct SampledTerm {
  std::vector<std::vector<int>> products;  ///< each has the number of a factor for every variable
  Vector coefficients;
  /// Estimates of what the sum misses: its largest value, and its root mean square.
  double largest_error = 0;
  double mean_error = 0;
};

/// The grid on one side of a term in `variables` coordinates. The factors are polynomials between these breaks.
[[nodiscard]] Vector sampling_breaks(const Side& side, int variables);

/// Products below `accuracy` times the largest value are left out. Where the formula jumps or varies too fast for the
/// grid, the middle of its range stands for it. Throws NotCheckable if it has no finite range.
[[nodiscard]] SampledTerm sample_term(const Expression& formula, std::span<const Side> sides, double accuracy,
                                      Factors& factors);

}  // namespace htwave::quadrature
