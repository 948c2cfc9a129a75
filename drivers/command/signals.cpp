#include "command/signals.hpp"

#include <atomic>
#include <csignal>

namespace htwave {
namespace {

std::atomic<bool> signalled = false;
static_assert(std::atomic<bool>::is_always_lock_free);

void watch(int signal, unsigned flags) {
  struct sigaction action {};
  action.sa_handler = [](int) { signalled = true; };
  action.sa_flags = static_cast<int>(flags | SA_RESTART);
  sigaction(signal, &action, nullptr);
}

}  // namespace

void watch_stop_signals() {
  watch(SIGUSR1, 0);
  watch(SIGTERM, 0);
  watch(SIGINT, SA_RESETHAND);
  std::signal(SIGPIPE, SIG_IGN);
}

bool stop_signalled() { return signalled; }

}  // namespace htwave
