#pragma once

#include <cstdint>

namespace htwave {

/// What this process holds in memory now.
[[nodiscard]] std::int64_t resident_bytes();
/// What one of `processes` on this node may use: a share of its memory or of its control group's limit.
[[nodiscard]] std::int64_t memory_share(int processes);

}  // namespace htwave
