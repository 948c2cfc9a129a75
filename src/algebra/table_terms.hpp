#pragma once

#include <optional>

#include "algebra/polynomial.hpp"

namespace htwave {

/// The call of a table, exactly, as a sum of at most `most_terms` products of tables in one coordinate each. Nothing if
/// it needs more, or if an argument has several coordinates.
[[nodiscard]] std::optional<Polynomial> table_terms(const Syntax& call, const Scope& scope, std::size_t most_terms);

}  // namespace htwave
