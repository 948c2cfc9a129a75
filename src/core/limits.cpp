#include "core/limits.hpp"

#include <algorithm>
#include <atomic>
#include <new>

#include "core/counters.hpp"
#include "core/memory.hpp"
#include "core/watch.hpp"

namespace htwave {
namespace {

// A fixed alignment keeps vectorised kernels, and so the results, independent of the heap's history.
constexpr std::size_t alignment = 64;

/// Covers the bookkeeping between two pieces of guarded work. It is never touched, so it takes only address space.
constexpr std::size_t reserve_bytes = std::size_t{16} << 20;

// Smaller matrices stand for so little work that only some of them poll.
constexpr std::size_t large_bytes = std::size_t{16} << 10;
constexpr unsigned allocations_per_poll = 8;

std::atomic<void*> reserve = nullptr;
thread_local Limits* active_limits = nullptr;
thread_local int guard_depth = 0;
thread_local unsigned small_allocations = 0;
std::atomic<std::int64_t> allocated_bytes = 0;  // one thread may free what another has allocated

bool limits_act() { return guard_depth > 0 && active_limits != nullptr; }

void spend_reserve() {
  void* block = limits_act() ? nullptr : reserve.exchange(nullptr);
  if (block == nullptr) throw std::bad_alloc();
  ::operator delete(block);
}

void renew_reserve() {
  if (reserve == nullptr && std::get_new_handler() == spend_reserve) reserve = ::operator new(reserve_bytes);
}

}  // namespace

void keep_memory_reserve() {
  std::set_new_handler(spend_reserve);
  renew_reserve();
}

Limits::Limits(std::int64_t matrix_bytes, std::function<bool()> stop_requested)
    : matrix_bytes_(matrix_bytes), stop_requested_(std::move(stop_requested)), outer_(active_limits) {
  active_limits = this;
}

Limits::~Limits() { active_limits = outer_; }

void require_no_stop() {
  if (active_limits != nullptr && active_limits->stop_requested_ && active_limits->stop_requested_())
    throw LimitReached(stop_error());
  if (const Watch* watch = Watch::current()) watch->require_no_stop();
}

GuardedWork::GuardedWork() {
  require_no_stop();
  if (active_limits != nullptr) renew_reserve();
  ++guard_depth;
}

GuardedWork::~GuardedWork() { --guard_depth; }

bool GuardedWork::is_active() { return guard_depth > 0; }

// The byte before the aligned address holds the distance to the start of the allocation. That is several times
// as fast as the C library's aligned allocation.
void* allocate_counted(std::size_t bytes) {
  const std::int64_t total = allocated_bytes + static_cast<std::int64_t>(bytes);
  if (limits_act() && total > active_limits->matrix_bytes_) throw memory_limit_error();
  if (bytes >= large_bytes || ++small_allocations % allocations_per_poll == 0) poll_limits();
  if (bytes >= large_bytes) expect_allocation(bytes);
  auto* start = static_cast<unsigned char*>(::operator new(bytes + alignment));
  prefer_huge_pages(start, bytes);
  allocated_bytes += static_cast<std::int64_t>(bytes);
  counters().peak_matrix_bytes = std::max(counters().peak_matrix_bytes, total);
  const std::size_t distance = alignment - reinterpret_cast<std::uintptr_t>(start) % alignment;
  start[distance - 1] = static_cast<unsigned char>(distance);
  return start + distance;
}

void free_counted(void* memory, std::size_t bytes) noexcept {
  allocated_bytes -= static_cast<std::int64_t>(bytes);
  auto* aligned = static_cast<unsigned char*>(memory);
  ::operator delete(aligned - aligned[-1]);
}

}  // namespace htwave
