#pragma once

#include <mpi.h>

#include <functional>
#include <optional>
#include <span>
#include <string>
#include <vector>

#include "htwave/core/error.hpp"

namespace htwave {

/// Owns a private copy of an MPI communicator. All members but rank, size and handle are collective.
class Communicator {
 public:
  explicit Communicator(MPI_Comm parent);
  Communicator(Communicator&& other) noexcept;
  Communicator& operator=(Communicator&&) = delete;
  ~Communicator();

  /// The processes first..last-1. Collective over these processes only.
  [[nodiscard]] Communicator range(int first, int last) const;

  [[nodiscard]] int rank() const { return rank_; }
  [[nodiscard]] int size() const { return size_; }
  [[nodiscard]] MPI_Comm handle() const { return handle_; }
  [[nodiscard]] bool is_coordinator() const { return rank_ == 0; }
  /// The number of processes that share memory with this one.
  [[nodiscard]] int processes_on_node() const;

  [[nodiscard]] double max(double value) const;
  /// The values of all processes, concatenated in rank order.
  [[nodiscard]] std::vector<double> gather(std::span<const double> mine) const;
  /// The root's values, which may have any length.
  [[nodiscard]] std::vector<double> broadcast(std::vector<double> values, int root = 0) const;
  [[nodiscard]] std::string broadcast(std::string text, int root = 0) const;

  /// Throws on every process the failure of the lowest rank that has one.
  void agree(const std::optional<Error>& failure) const;
  /// Runs `work`, which must not communicate, and throws on every process if it throws on any.
  void together(const std::function<void()>& work) const;

 private:
  Communicator() = default;
  void describe();
  MPI_Comm handle_ = MPI_COMM_NULL;
  int rank_ = 0;
  int size_ = 1;
};

/// Runs `work` under the active Limits and returns what it threw, as an Error.
std::optional<Error> attempt(const std::function<void()>& work);

/// Adds a message of this process to the counters.
void count_message(std::size_t bytes);

}  // namespace htwave
