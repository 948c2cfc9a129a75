#pragma once

#include "tensor/term_sum.hpp"

namespace htwave {

/// Whether narrow_sum() applies, and is faster than sum_terms(). Collective.
[[nodiscard]] bool is_narrow(const ScaledTerms& terms);

/// sum_terms() in energy, for a tensor of low ranks. The bases are chosen for the sum itself and not for each of its
/// terms, so the ranks are about those that the tolerance needs. The error is an estimate. Collective.
/// Cost for m terms of rank r and a result of rank k: O(d m^2 r^2 (k^2 + m r + r^3)).
[[nodiscard]] Approximation narrow_sum(const ScaledTerms& terms, const ExponentialSum& sum, double tolerance,
                                       double energy_ceiling = HUGE_VAL);

}  // namespace htwave
