#pragma once

#include <string>
#include <vector>

#include "io/state_findings.hpp"

namespace htwave {

/// The lines of tables with a row for each state: its height above the first with its assignment, if there are several,
/// and the first row and the diagonal of each matrix. An empty line follows each table.
[[nodiscard]] std::vector<std::string> level_tables(const std::vector<Eigenvalue>& eigenvalues,
                                                    const StateFindings& findings);

}  // namespace htwave
