#pragma once

#include "algebra/syntax.hpp"
#include "htwave/problem/problem.hpp"

namespace htwave {

/// Reads --conductivity into a problem that has all its other parts. An exponential of a sum, or regions with a
/// parameter each, become its exponent if they cannot be a sum of products, and as well if the contrast is high.
void set_conductivity(Problem& problem, std::string_view text, const Scope& scope);

/// A side for each coordinate of a scope, from those of the box.
[[nodiscard]] std::vector<Side> sides_in(const Scope& scope, std::span<const Side> box);
/// A part of a coefficient's formula, as terms.
[[nodiscard]] std::vector<Term> coefficient_terms(const Syntax& node, Scope scope, std::span<const Side> sides);

}  // namespace htwave
