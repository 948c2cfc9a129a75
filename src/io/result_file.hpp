#pragma once

#include <filesystem>
#include <string>
#include <vector>

#include "io/findings.hpp"
#include "io/run_record.hpp"
#include "solver/iterative.hpp"

namespace htwave {

/// Replaces `path` with an outcome of `solver`, or leaves it alone and throws a file error on all processes.
/// Collective; only the coordinator touches the file, and it holds one node at a time.
void write_result(const std::filesystem::path& path, const MainSolve& solver, const Outcome& outcome,
                  const RunRecord& run, const Findings& findings = {});

/// The bytes of that file, on the coordinator. Collective.
[[nodiscard]] std::vector<char> result_image(const MainSolve& solver, const Outcome& outcome, const RunRecord& run,
                                             const Findings& findings);

}  // namespace htwave
