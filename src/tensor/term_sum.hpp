#pragma once

#include <cmath>

#include "tensor/scaled_terms.hpp"

namespace htwave {

/// The function t -> sum_l weights[l] exp(-rates[l] t).
struct ExponentialSum {
  Vector weights;
  Vector rates;

  [[nodiscard]] double operator()(double t) const;
};

enum class Norm { l2, energy };

/// Applies `sum`, as a function of s_1 + ... + s_d, to the tensor of `terms`. Collective.
///
/// The smallest terms are discarded, and the others projected onto one set of nested bases that suits them all, so
/// no rank is ever that of the whole sum. The result is orthogonalised, with generous ranks.
/// @post the error is at most `tolerance`, or at rounding level, unless the rank limit binds; it is a bound in l2
/// and an estimate in |.|_S, in which no s_i counts as more than `energy_ceiling`
/// Cost for m terms and a result of rank k: O(m d (r^4 + k^3 r)).
[[nodiscard]] Approximation sum_terms(const ScaledTerms& terms, const ExponentialSum& sum, double tolerance, Norm norm,
                                      int rank_limit = any_rank, double energy_ceiling = HUGE_VAL);

/// The order of increasing `sizes`, without the first ones whose sum stays within `budget`; that sum is `discarded`.
[[nodiscard]] std::vector<Size> sort_and_discard(const Vector& sizes, double budget, double& discarded);

}  // namespace htwave
