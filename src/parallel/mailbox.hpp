#pragma once

#include <list>
#include <vector>

#include "parallel/communicator.hpp"

namespace htwave {

/// Point-to-point messages whose sender never waits. Messages with one source and tag arrive in order.
class Mailbox {
 public:
  explicit Mailbox(const Communicator& comm) : comm_(&comm) {}

  void send(std::vector<double> numbers, int destination, int tag);
  [[nodiscard]] std::vector<double> receive(int source, int tag) const;
  /// Lets messages progress, and frees those that have been delivered.
  void poll();
  /// Waits for all deliveries. Must be called before the mailbox goes away.
  void flush();

 private:
  struct Letter {
    std::vector<double> numbers;
    MPI_Request request = MPI_REQUEST_NULL;
  };
  const Communicator* comm_;
  std::list<Letter> pending_;
};

}  // namespace htwave
