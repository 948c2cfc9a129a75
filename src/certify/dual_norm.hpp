#pragma once

#include "certify/allowances.hpp"

namespace htwave {

/// The norm of the residual A v - g in the dual of the reference's energy. See docs/bound.md.
struct DualNorm {
  double lower = 0;  ///< these enclose it for the true data
  double upper = 0;
  double value = 0;  ///< about its size for the fitted data
  Allowances allowances{};
  double function_norm = 0;  ///< the energy norm of v in the reference
  /// The allowance for rounding without that of the flux model. It suffices for the residual's value at a function.
  double value_rounding = HUGE_VAL;
};

/// Below this lowest eigenvalue, in the units of the operator, the problem cannot be told from a singular one.
inline constexpr double smallest_floor = 1e-60;

/// The lower bound costs a third of the time. It is zero if it is not wanted.
enum class Sides { both, upper };

/// v may be any tensor of piecewise polynomials. `expected` is a guess at the result; a poor one only costs time.
/// Collective. Cost: O(d R^4 + R^2 sum_i n_i) for each of about 20 exponentials, where R is the residual's rank.
[[nodiscard]] DualNorm dual_norm(const Operator& op, const Load& load, const CellTensor& v, double expected,
                                 Sides sides = Sides::both);

}  // namespace htwave
