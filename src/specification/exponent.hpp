#pragma once

#include "algebra/syntax.hpp"
#include "htwave/problem/problem.hpp"

namespace htwave {

/// Reads --conductivity into a problem that has all its other parts. An exponential of a sum becomes its exponent if
/// it cannot be a sum of products, or if it has a high contrast.
void set_conductivity(Problem& problem, std::string_view text, const Scope& scope);

/// A part of a coefficient's formula, as terms.
[[nodiscard]] std::vector<Term> coefficient_terms(const Syntax& node, Scope scope, std::span<const Side> sides);

}  // namespace htwave
