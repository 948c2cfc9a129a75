#pragma once

#include <cstddef>
#include <list>
#include <vector>

#include "parallel/communicator.hpp"

namespace htwave {

/// Point-to-point messages whose sender never waits. Messages with one source and tag arrive in order.
class Mailbox {
 public:
  explicit Mailbox(const Communicator& comm) : comm_(&comm) {}

  void send(std::vector<double> numbers, int destination, int tag);
  /// If there is no memory for the message, discards it and throws, so that the sender does not wait.
  [[nodiscard]] std::vector<double> receive(int source, int tag) const;
  /// Lets messages progress, and frees those that have been delivered.
  void poll();
  /// Waits for all deliveries. Must be called before the mailbox goes away.
  void flush();

 private:
  /// Precedes the numbers: their count, and the longest chain of work that led to them.
  struct Header {
    std::size_t count = 0;
    double critical_flops = 0;
    double critical_messages = 0;
    double critical_bytes = 0;
  };
  struct Letter {
    Header header;
    std::vector<double> numbers;
    std::vector<MPI_Request> requests;
  };
  const Communicator* comm_;
  std::list<Letter> pending_;
};

}  // namespace htwave
