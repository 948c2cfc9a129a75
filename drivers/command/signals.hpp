#pragma once

namespace htwave {

/// From now on SIGUSR1, SIGTERM and a first SIGINT only request a stop, and a closed output pipe is ignored.
void watch_stop_signals();

/// Whether this process has had one of those signals.
[[nodiscard]] bool stop_signalled();

}  // namespace htwave
