#include "command/pacemaker.hpp"

#include <chrono>

#include "core/memory.hpp"

namespace htwave {
namespace {

constexpr std::chrono::milliseconds pulse_period{250};

}  // namespace

Pacemaker::Pacemaker(const Report& report) {
  if (!report.is_heard() || address_space_is_limited()) return;
  const auto keep_pulse = [this, &report] {
    std::unique_lock lock(mutex_);
    while (!ended_.wait_for(lock, pulse_period, [&] { return has_ended_; }))
      static_cast<void>(failure_of([&] { report.pulse(); }));
  };
  static_cast<void>(failure_of([&] { thread_ = std::thread(keep_pulse); }));
}

Pacemaker::~Pacemaker() {
  if (!thread_.joinable()) return;
  {
    const std::scoped_lock lock(mutex_);
    has_ended_ = true;
  }
  ended_.notify_one();
  thread_.join();
}

}  // namespace htwave
