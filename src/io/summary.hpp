#pragma once

#include <string>
#include <vector>

#include "io/costs.hpp"
#include "io/result_file.hpp"

namespace htwave {

/// The texts of the summary and the history, as docs/file-format.md describes them.
[[nodiscard]] std::string summary_json(const MainSolve& solver, const Outcome& outcome, const RunRecord& run,
                                       const Findings& findings, const Costs& costs);
[[nodiscard]] std::string history_csv(const std::vector<Progress>& history);

}  // namespace htwave
