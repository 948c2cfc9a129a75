// The evolution under a separable operator without a source, one coordinate at a time.
#pragma once

#include "certify/semigroup.hpp"

namespace htwave {

/// The solution is 2^exponent (function + something whose L2 norm is at most `error`).
struct Evolved {
  CellTensor function;  ///< with the ranks of the initial value, and not orthogonalised
  std::int64_t exponent = 0;
  double norm = 0;  ///< that of `function`: zero, or about 1
  double error = 0;
};

/// exp(-time A) initial, with the time in the operator's units. The initial value may jump, and miss the boundary
/// conditions. Aims at an error of `accuracy` times the norm, and returns what it has reached. Collective.
/// @pre op.offset() is set, no line has a weight, and the time is not negative
[[nodiscard]] Evolved evolve_by_lines(const Operator& op, const CellTensor& initial, double time, double accuracy);

}  // namespace htwave
