#pragma once

#include "certify/random_variable.hpp"
#include "solver/iterative.hpp"

namespace htwave {

/// A computed random variable that is within `error` of the true one, both in units of 2^exponent times the box's
/// volume. The `distributions` are those of a valid problem. Collective.
[[nodiscard]] StoredVariable stored_variable(const Operator& op, const Spread& spread, double error,
                                             std::int64_t exponent, const std::vector<Distribution>& distributions);

}  // namespace htwave
