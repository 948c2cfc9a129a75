#pragma once

#include "algebra/syntax.hpp"
#include "htwave/problem/problem.hpp"

namespace htwave {

/// A multiple of a part of an expression.
struct Addend {
  Scaled factor;
  const Syntax* node;
};
/// The parts that the expression is a sum of, as far as it has sums and constant factors. One in a single coordinate
/// stays whole.
[[nodiscard]] std::vector<Addend> addends_of(const Syntax& root);
/// The parts of an interaction that are bounded one by one. Jumps stay together, so that their range is taken between
/// them.
[[nodiscard]] std::vector<Addend> summands_of(const Syntax& root, const Scope& scope, std::span<const Side> sides);

}  // namespace htwave
