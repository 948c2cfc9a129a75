#include "core/limits.hpp"

#include <algorithm>

#include "core/counters.hpp"
#include "htwave/core/error.hpp"

namespace htwave {
namespace {

thread_local Limits* active_limits = nullptr;
thread_local int guard_depth = 0;
thread_local std::int64_t allocated_bytes = 0;

}  // namespace

Limits::Limits(std::int64_t matrix_bytes, std::function<bool()> stop_requested)
    : matrix_bytes_(matrix_bytes), stop_requested_(std::move(stop_requested)), outer_(active_limits) {
  active_limits = this;
}

Limits::~Limits() { active_limits = outer_; }

GuardedWork::GuardedWork() {
  if (active_limits != nullptr && active_limits->stop_requested_ && active_limits->stop_requested_()) {
    throw Error(Error::Kind::interrupted, "a stop was requested");
  }
  ++guard_depth;
}

GuardedWork::~GuardedWork() { --guard_depth; }

void account_allocation(std::int64_t bytes) {
  if (bytes > 0 && guard_depth > 0 && active_limits != nullptr &&
      allocated_bytes + bytes > active_limits->matrix_bytes_) {
    throw Error(Error::Kind::memory, "the memory limit was reached");
  }
  allocated_bytes += bytes;
  counters().peak_matrix_bytes = std::max(counters().peak_matrix_bytes, allocated_bytes);
}

}  // namespace htwave
