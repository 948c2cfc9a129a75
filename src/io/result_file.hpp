#pragma once

#include <filesystem>
#include <string>
#include <vector>

#include "io/problem_record.hpp"
#include "io/records.hpp"
#include "solver/iterative.hpp"

namespace htwave {

/// What results and checkpoints say about the run that made them.
struct RunRecord {
  std::optional<ProblemRecord> problem{};  ///< absent if the data are callables
  Settings settings{};
  Provenance provenance{};
  int eigenvalues = 0;  ///< that are sought; none for a solve
};

/// Writes the groups that results and checkpoints share. Does not communicate.
void write_run(const hdf5::Group& root, FileKind kind, const RunRecord& run, const std::vector<Progress>& history);

/// Replaces `path` with an outcome of `solver`, or leaves it alone and throws a file error on all processes.
/// Collective; only the coordinator touches the file, and it holds one node at a time.
void write_result(const std::filesystem::path& path, const MainSolve& solver, const Outcome& outcome,
                  const RunRecord& run, const Findings& findings = {});

/// The bytes of that file, on the coordinator. Collective.
[[nodiscard]] std::vector<char> result_image(const MainSolve& solver, const Outcome& outcome, const RunRecord& run,
                                             const Findings& findings);

}  // namespace htwave
