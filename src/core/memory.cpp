#include "core/memory.hpp"

#include <malloc.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <unistd.h>

#include <algorithm>
#include <filesystem>
#include <fstream>
#include <limits>
#include <memory>
#include <string>

namespace htwave {
namespace {

constexpr std::int64_t unlimited = std::numeric_limits<std::int64_t>::max();

std::int64_t soft_limit(int resource) {
  rlimit limit{RLIM_INFINITY, RLIM_INFINITY};
  getrlimit(resource, &limit);
  return static_cast<std::int64_t>(std::min<rlim_t>(limit.rlim_cur, unlimited));
}

/// In bytes.
struct Usage {
  std::int64_t mapped = 0;  ///< counts towards RLIMIT_AS
  std::int64_t resident = 0;
  std::int64_t data = 0;  ///< counts towards RLIMIT_DATA
};

Usage usage() {
  Usage pages;
  std::int64_t skipped = 0;
  std::ifstream("/proc/self/statm") >> pages.mapped >> pages.resident >> skipped >> skipped >> skipped >> pages.data;
  const std::int64_t page = sysconf(_SC_PAGESIZE);
  return {pages.mapped * page, pages.resident * page, pages.data * page};
}

/// The tightest limit on the way from this process's control group to the root, in either version of the interface.
std::int64_t within_control_groups(std::int64_t bytes) {
  std::ifstream groups("/proc/self/cgroup");
  for (std::string line; std::getline(groups, line);) {
    const bool unified = line.starts_with("0::");
    if (!unified && line.find(":memory:") == std::string::npos) continue;
    const std::filesystem::path root = unified ? "/sys/fs/cgroup" : "/sys/fs/cgroup/memory";
    for (auto group = std::filesystem::path(line.substr(line.rfind(':') + 1)).relative_path();;
         group = group.parent_path()) {
      std::int64_t limit = 0;
      if (std::ifstream(root / group / (unified ? "memory.max" : "memory.limit_in_bytes")) >> limit)
        bytes = std::min(bytes, limit);
      if (group.empty()) break;
    }
  }
  return bytes;
}

}  // namespace

void prefer_huge_pages(void* block, std::size_t bytes) {
  constexpr std::size_t huge_page = 2 << 20;
  if (bytes >= 4 * huge_page && std::align(huge_page, huge_page, block, bytes) != nullptr)
    madvise(block, bytes / huge_page * huge_page, MADV_HUGEPAGE);
}

void keep_freed_memory() {
#ifdef __GLIBC__
  mallopt(M_MMAP_THRESHOLD, 32 << 20);
  mallopt(M_TRIM_THRESHOLD, 64 << 20);
#endif
}

void release_freed_memory() {
#ifdef __GLIBC__
  malloc_trim(0);
#endif
}

std::int64_t resident_bytes() { return usage().resident; }

bool address_space_is_limited() { return std::min(soft_limit(RLIMIT_AS), soft_limit(RLIMIT_DATA)) < unlimited; }

bool can_map(std::size_t bytes) {
  void* block = mmap(nullptr, bytes, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
  return block != MAP_FAILED && munmap(block, bytes) == 0;
}

std::int64_t memory_limit(std::int64_t requested, int processes) {
  const std::int64_t share =
      requested > 0 ? requested : within_control_groups(sysconf(_SC_PHYS_PAGES) * sysconf(_SC_PAGESIZE)) / processes;
  const Usage used = usage();
  const std::int64_t unmapped = std::min(soft_limit(RLIMIT_AS) - used.mapped, soft_limit(RLIMIT_DATA) - used.data);
  return used.resident + std::min(share - used.resident, unmapped);
}

}  // namespace htwave
