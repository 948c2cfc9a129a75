// Options as Python knows them: keywords, with _ for -.
#pragma once

#include <pybind11/pybind11.h>

#include <string_view>

#include "options/option_sources.hpp"
#include "python/callables.hpp"

namespace htwave {

// All of these need the GIL.

/// For each keyword, the name of what it takes, and whether it may change between the solves of a Solver.
[[nodiscard]] pybind11::dict keyword_table();

/// From a list of htwave.keywords.Value for each keyword. Refuses a keyword that is no option.
[[nodiscard]] OptionValues values_from(const pybind11::dict& keywords, const Raised& raised);

/// The message with max_rank for --max-rank, and method="galerkin" for --method galerkin.
[[nodiscard]] pybind11::str by_keyword(std::string_view message);

}  // namespace htwave
