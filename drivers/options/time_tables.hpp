#pragma once

#include <string>
#include <vector>

#include "io/findings.hpp"

namespace htwave {

/// The lines of tables with a row for each stored time of an evolution: one of the errors and the integral, and one for
/// each quantity if there are several times. An empty line follows each table.
[[nodiscard]] std::vector<std::string> time_tables(const std::vector<TimeRecord>& times);

}  // namespace htwave
