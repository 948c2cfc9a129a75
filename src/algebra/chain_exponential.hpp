#pragma once

#include "algebra/term_arithmetic.hpp"

namespace htwave {

/// A call of exp() as one product of factors and of bonds between neighbours in space. Throws Inseparable if its
/// exponent has any other term.
[[nodiscard]] Polynomial chain_exponential(const Syntax& node, TermArithmetic& terms);

}  // namespace htwave
