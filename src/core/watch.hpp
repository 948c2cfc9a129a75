// How long work stays within its limits and shows signs of life: its inner loops call poll_limits().
#pragma once

#include <cstddef>
#include <cstdint>
#include <functional>
#include <limits>
#include <new>
#include <string>
#include <utility>

#include "htwave/core/error.hpp"

namespace htwave {

/// While it lives, guarded work on this process ends when `stop_requested` returns true, or when the process would hold
/// more than `resident_bytes` in all. It takes the place of an outer watch.
class Watch {
 public:
  explicit Watch(std::function<bool()> stop_requested,
                 std::int64_t resident_bytes = std::numeric_limits<std::int64_t>::max());
  Watch(const Watch&) = delete;
  Watch& operator=(const Watch&) = delete;
  ~Watch();

  /// Null if there is none.
  [[nodiscard]] static Watch* current();
  /// Throws LimitReached if a stop was requested.
  void require_no_stop() const;
  /// Throws LimitReached unless the process may take `bytes` more. It asks the system only near the limit, or `afresh`.
  void require_room(std::size_t bytes, bool afresh);

 private:
  std::function<bool()> stop_requested_;
  std::int64_t resident_bytes_;
  std::int64_t held_ = 0;  // at the last reading, plus all that was asked for since
  Watch* outer_;
};

/// Ends guarded work, whose result is then this Error. It is no Error itself, so that no handler for bad input on the
/// way can mistake it; and operator new may throw it.
struct LimitReached : std::bad_alloc {
  explicit LimitReached(Error given) : error(std::move(given)) {}  // NOLINT(bugprone-throw-keyword-missing): a member
  Error error;
};

/// Names the work of its scope for messages, in words that can follow "while".
class Activity {
 public:
  explicit Activity(std::string name);
  Activity(const Activity&) = delete;
  Activity& operator=(const Activity&) = delete;
  ~Activity();

  /// The innermost name.
  [[nodiscard]] static const std::string& current();

 private:
  std::string name_;
  const Activity* outer_;
};

/// While it lives, poll_limits() calls `beat` many times a second, in guarded work or not. `beat` must not throw.
class Heartbeat {
 public:
  explicit Heartbeat(std::function<void()> beat);
  Heartbeat(const Heartbeat&) = delete;
  Heartbeat& operator=(const Heartbeat&) = delete;
  ~Heartbeat();

 private:
  friend bool poll_heartbeat();
  std::function<void()> beat_;
  const Heartbeat* outer_;
};

/// Lets the heartbeat beat if that is due, and says whether it was.
bool poll_heartbeat();

/// The same, and in guarded work it applies the watch. It takes a few nanoseconds. Allocating a matrix calls it, and
/// so do building and enclosing a formula; a long loop that does none of these must call it itself.
void poll_limits();

/// Ends guarded work if the watch leaves no room for a block that is about to be allocated. Matrices call it.
void expect_allocation(std::size_t bytes);

/// The errors for work that is stopped, or needs more memory than it may have. They name the activity.
[[nodiscard]] Error stop_error();
[[nodiscard]] Error memory_limit_error();

}  // namespace htwave
