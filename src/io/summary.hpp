#pragma once

#include <string>
#include <vector>

#include "core/counters.hpp"
#include "io/result_file.hpp"

namespace htwave {

/// What a run has cost.
struct Costs {
  double seconds = 0;
  int checkpoints = 0;
  double checkpoint_seconds = 0;
  std::vector<Counters> processes{};
  std::vector<std::int64_t> peak_resident_bytes{};
};

/// The counters and peak memory of every process, on every process. Collective.
[[nodiscard]] Costs gather_costs(const Communicator& comm);

/// The texts of the summary and the history, as docs/file-format.md describes them.
[[nodiscard]] std::string summary_json(const MainSolve& solver, const Outcome& outcome, const RunRecord& run,
                                       const Findings& findings, const Costs& costs);
[[nodiscard]] std::string history_csv(const std::vector<Progress>& history);

}  // namespace htwave
