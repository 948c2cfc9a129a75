#pragma once

#include <cstdint>

#include "htwave/core/scaled.hpp"

namespace htwave {

/// A run that gains no more ends with `rounding_floor` if rounding or the error of the data is the cause, and otherwise
/// with `stalled`.
enum class StopReason { converged, interrupted, max_iterations, max_rank, max_memory, rounding_floor, stalled };

struct Interval {
  Scaled lower{};
  Scaled upper{};
};

/// The solution at a point. Unlike the other errors, this one is an estimate.
struct PointValue {
  Scaled value{};
  Scaled error{};
};

/// An interval for an eigenvalue of the continuous operator.
struct Eigenvalue {
  double lower = 0;
  double value = 0;  ///< the Rayleigh quotient of its function
  double upper = 0;
  bool proven = false;  ///< if not, the lower end assumes that no eigenvalue was missed; the upper end is always proven
};

/// The record of one iteration. Errors are in the energy norm, relative to that of the solution. For
/// eigenvalues, they are the largest relative width of an interval.
struct Progress {
  int iteration = 0;
  int outer = 0;           ///< the outer step that the iteration belongs to
  double error_lower = 1;  ///< enclosure of the error of the function certified last
  double error_upper = 1;
  double residual = 1;  ///< norm of the computed residual, relative to that of the right-hand side
  double estimate = 1;  ///< the method's own figure for its error, which is not a certificate
  int max_rank = 1;
  int max_intermediate_rank = 1;  ///< of anything that arose in this iteration
  std::int64_t coefficients = 0;  ///< sum over the coordinates of the support sizes
  int max_level = 0;
  double flops = 0;    ///< so far, over all processes and restarts
  double seconds = 0;  ///< so far, over all restarts
  /// Of an evolution: the end of the slab. Its errors are those in L2 at that time, and `outer` counts its passes.
  double time = 0;
};

}  // namespace htwave
