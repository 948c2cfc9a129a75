#pragma once

#include <array>
#include <cstdint>
#include <string_view>

namespace htwave {

enum class Phase { setup, wavelets, eigenproblems, sums, truncation, certificate, files, waiting, other };
inline constexpr std::array<std::string_view, 9> phase_names{
    "setup", "wavelets", "eigenproblems", "sums", "truncation", "certificate", "files", "waiting", "other"};

/// What this process has done since the last reset.
struct Counters {
  double flops = 0;
  double critical_flops = 0;  ///< along the longest chain of work and messages that ends here
  double critical_messages = 0;
  double critical_bytes = 0;
  std::int64_t bytes_sent = 0;
  std::int64_t messages_sent = 0;
  std::int64_t peak_matrix_bytes = 0;
  std::int64_t scalapack_calls = 0;
  int max_rank = 1;  ///< of any tensor node formed here
  std::array<double, phase_names.size()> seconds{};
};

Counters& counters();
void reset_counters();

inline void count_flops(double flops) {
  counters().flops += flops;
  counters().critical_flops += flops;
}

/// Seconds on a monotonic clock.
double now();

/// Charges the time of its scope to a phase, less that of the timers nested in it.
class PhaseTimer {
 public:
  explicit PhaseTimer(Phase phase);
  PhaseTimer(const PhaseTimer&) = delete;
  PhaseTimer& operator=(const PhaseTimer&) = delete;
  ~PhaseTimer();

 private:
  Phase outer_;
};

}  // namespace htwave
