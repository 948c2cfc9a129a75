#include "core/watch.hpp"

#include <fmt/format.h>

#include <ctime>
#include <utility>

#include "core/limits.hpp"
#include "core/memory.hpp"

namespace htwave {
namespace {

/// Memory grows by a few MB in this time at most.
constexpr std::int64_t poll_nanoseconds = 4'000'000;

thread_local Watch* current_watch = nullptr;
thread_local const Activity* current_activity = nullptr;
thread_local const Heartbeat* current_heartbeat = nullptr;
thread_local std::int64_t next_poll = 0;

/// The kernel's last tick, which is much cheaper to read than the exact time.
std::int64_t coarse_nanoseconds() {
  timespec time{};
  clock_gettime(CLOCK_MONOTONIC_COARSE, &time);
  return time.tv_sec * 1'000'000'000 + time.tv_nsec;
}

}  // namespace

Watch::Watch(std::function<bool()> stop_requested, std::int64_t resident_bytes)
    : stop_requested_(std::move(stop_requested)),
      resident_bytes_(resident_bytes),
      held_(resident_bytes),
      outer_(std::exchange(current_watch, this)) {}

Watch::~Watch() { current_watch = outer_; }

Watch* Watch::current() { return current_watch; }

void Watch::require_no_stop() const {
  if (stop_requested_ && stop_requested_()) throw LimitReached(stop_error());
}

void Watch::require_room(std::size_t bytes, bool afresh) {
  const auto wanted = static_cast<std::int64_t>(bytes);
  if (afresh || wanted > resident_bytes_ - held_) held_ = resident_bytes();
  if (wanted > resident_bytes_ - held_) {
    release_freed_memory();
    held_ = resident_bytes();
    if (wanted > resident_bytes_ - held_) throw LimitReached(memory_limit_error());
  }
  held_ += wanted;
}

Activity::Activity(std::string name) : name_(std::move(name)), outer_(std::exchange(current_activity, this)) {}

Activity::~Activity() { current_activity = outer_; }

const std::string& Activity::current() {
  static const std::string unnamed = "working";
  return current_activity != nullptr ? current_activity->name_ : unnamed;
}

Heartbeat::Heartbeat(std::function<void()> beat)
    : beat_(std::move(beat)), outer_(std::exchange(current_heartbeat, this)) {}

Heartbeat::~Heartbeat() { current_heartbeat = outer_; }

bool poll_heartbeat() {
  const std::int64_t time = coarse_nanoseconds();
  if (time < next_poll) return false;
  next_poll = time + poll_nanoseconds;
  if (current_heartbeat != nullptr) current_heartbeat->beat_();
  return true;
}

void poll_limits() {
  if (!poll_heartbeat() || !GuardedWork::is_active()) return;
  require_no_stop();
  if (current_watch != nullptr) current_watch->require_room(0, true);
}

void expect_allocation(std::size_t bytes) {
  if (current_watch != nullptr && GuardedWork::is_active()) current_watch->require_room(bytes, false);
}

Error stop_error() { return {Error::Kind::interrupted, "stopped while " + Activity::current()}; }

Error memory_limit_error() {
  std::string message = "this problem needs more memory than --max-memory allows";
  if (current_activity != nullptr) message += fmt::format(" while {}; raise that limit, or --tol", Activity::current());
  return {Error::Kind::memory, message};
}

}  // namespace htwave
