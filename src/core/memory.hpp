#pragma once

#include <cstddef>
#include <cstdint>

namespace htwave {

/// What this process holds in memory now.
[[nodiscard]] std::int64_t resident_bytes();
/// What one of `processes` on this node may use: a share of its memory or of its control group's limit.
[[nodiscard]] std::int64_t memory_share(int processes);

/// Asks for huge pages, where the block is large enough for them. They save most of the faults on first use.
void prefer_huge_pages(void* block, std::size_t bytes);

/// Tells the C library to reuse freed blocks rather than return them to the system at once, which saves page faults.
/// It affects the whole process, so it is for programs to call, not the library.
void keep_freed_memory();

}  // namespace htwave
