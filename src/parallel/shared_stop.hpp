#pragma once

#include <functional>
#include <optional>

#include "parallel/communicator.hpp"

namespace htwave {

/// Passes one process's request to stop on to all others, which may be deep in work of their own. While it lives, a
/// process that waits for another keeps asking for such a request, and keeps its heartbeat.
class SharedStop {
 public:
  /// Collective. `own` is asked often; once true, it stays so.
  SharedStop(const Communicator& comm, std::function<bool()> own);
  SharedStop(const SharedStop&) = delete;
  SharedStop& operator=(const SharedStop&) = delete;
  ~SharedStop();

  /// The latest one of this thread, or null. All processes have one or none.
  [[nodiscard]] static SharedStop* current();

  /// Whether this process or, as far as it has heard, another one wants to stop.
  [[nodiscard]] bool is_requested();
  /// Takes all requests off the line, which ends their passing. Collective; due if any process may have made one.
  void settle();

 private:
  std::optional<Communicator> line_;  // none for a single process
  std::function<bool()> own_;
  bool is_requested_ = false;
  bool has_told_ = false;
  double next_listening_ = 0;
  SharedStop* outer_;
};

/// As MPI_Wait, but attentive as described above.
void wait_for(MPI_Request& request);

}  // namespace htwave
