// Between a tensor of wavelet coefficients and the function that users get. All functions are collective.
#pragma once

#include "operator/operator.hpp"
#include "solver/solver.hpp"

namespace htwave {

/// Fills in all of an outcome that follows from the function 2^exponent v. The outcome refers to `op`.
void describe(const Operator& op, const HTensor& v, std::int64_t exponent, Outcome& outcome);

/// The wavelet coefficients of a stored function divided by 2^exponent, or nothing if it is not in their span.
[[nodiscard]] std::optional<HTensor> coefficients_of(const Operator& op, const StoredFunction& function,
                                                     std::int64_t exponent);

}  // namespace htwave
