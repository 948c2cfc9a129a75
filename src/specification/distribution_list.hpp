#pragma once

#include "algebra/syntax.hpp"

namespace htwave {

/// The value of --distribution, as one_distribution_each() gives it. The arguments are constant expressions.
[[nodiscard]] std::vector<Distribution> parse_distributions(std::string_view text, const Scope& scope);

}  // namespace htwave
