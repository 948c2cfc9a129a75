#pragma once

#include <cstddef>
#include <cstdint>

namespace htwave {

/// What this process holds in memory now.
[[nodiscard]] std::int64_t resident_bytes();
/// Returns to the system what the C library holds of freed blocks.
void release_freed_memory();
/// Whether RLIMIT_AS or RLIMIT_DATA is set. Safe to call before any library is initialised.
[[nodiscard]] bool address_space_is_limited();
/// Whether this many bytes can be mapped now. Safe to call before any library is initialised.
[[nodiscard]] bool can_map(std::size_t bytes);
/// What one of `processes` on this node may hold: `requested` if that is positive, or else a share of the node's memory
/// or of its control group's limit; but never more than RLIMIT_AS and RLIMIT_DATA leave room for.
[[nodiscard]] std::int64_t memory_limit(std::int64_t requested, int processes);

/// Asks for huge pages, where the block is large enough for them. They save most of the faults on first use.
void prefer_huge_pages(void* block, std::size_t bytes);

/// Tells the C library to reuse freed blocks rather than return them to the system at once, which saves page faults.
/// It affects the whole process, so it is for programs to call, not the library.
void keep_freed_memory();

}  // namespace htwave
