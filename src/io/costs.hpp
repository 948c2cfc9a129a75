#pragma once

#include <cstdint>
#include <vector>

#include "core/counters.hpp"
#include "parallel/communicator.hpp"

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

}  // namespace htwave
