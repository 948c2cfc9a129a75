#include "problem/diffusion_memory.hpp"

#include <fmt/format.h>

#include <algorithm>

#include "htwave/core/error.hpp"
#include "htwave/problem/problem.hpp"

namespace htwave {
namespace {

constexpr std::int64_t megabyte = std::int64_t{1} << 20;
/// What the program and its libraries take. A smaller matrix is never refused, so that a tiny limit still gets its
/// result.
constexpr std::int64_t program_bytes = 32 * megabyte;
/// A run holds the entries twice, in the problem and in its record.
constexpr std::int64_t held_bytes_per_entry = 2 * sizeof(MatrixEntry);
/// Two indices and a value, while a file is written.
constexpr std::int64_t written_bytes_per_entry = 2 * sizeof(std::int64_t) + sizeof(double);

}  // namespace

void require_room_for_diffusion(std::int64_t bytes, std::int64_t limit) {
  if (bytes <= program_bytes || program_bytes + bytes <= limit) return;
  throw Error(
      Error::Kind::memory,
      fmt::format("--diffusion: with this matrix a process needs at least {} MB, but --max-memory or the system "
                  "allows {} MB",
                  (program_bytes + bytes + megabyte - 1) / megabyte, limit / megabyte));
}

void require_room_for_entries(std::int64_t entries, std::int64_t spectrum_bytes, std::int64_t limit) {
  // A sum, since the allocator may keep what the eigenvalues took.
  require_room_for_diffusion(entries * (held_bytes_per_entry + written_bytes_per_entry) + spectrum_bytes, limit);
}

}  // namespace htwave
