#pragma once

#include <mpi.h>

#include <cstddef>
#include <functional>
#include <optional>
#include <span>
#include <string>
#include <vector>

#include "core/limits.hpp"
#include "htwave/core/error.hpp"

namespace htwave {

/// The exception in flight, as an Error. It needs no memory if there is none.
[[nodiscard]] Error current_error() noexcept;

/// Runs `work` and returns what it threw, as an Error.
template <class Work>
[[nodiscard]] std::optional<Error> failure_of(const Work& work) noexcept {
  try {
    work();
    return std::nullopt;
  } catch (...) {
    return current_error();
  }
}

/// As failure_of, under the active Limits. These may end `work` before it starts.
template <class Work>
[[nodiscard]] std::optional<Error> attempt(const Work& work) noexcept {
  return failure_of([&] {
    const GuardedWork guard;
    work();
  });
}

/// Owns a private copy of an MPI communicator, on which an error of MPI ends the job. All members but rank, size and
/// handle are collective.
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
  /// The number of processes that share memory with this one, including those of its launch outside the communicator.
  [[nodiscard]] int processes_on_node() const;

  [[nodiscard]] double max(double value) const;
  /// The values of all processes, concatenated in rank order.
  [[nodiscard]] std::vector<double> gather(std::span<const double> mine) const;
  /// The root's values, which may have any length.
  [[nodiscard]] std::vector<double> broadcast(std::vector<double> values, int root = 0) const;
  [[nodiscard]] std::string broadcast(std::string text, int root = 0) const;

  /// Throws on every process the failure of the lowest rank that has one. It works without free memory.
  void agree(const std::optional<Error>& failure) const;
  /// Runs `work`, which must not communicate, and throws on every process if it throws on any.
  template <class Work>
  void together(const Work& work) const {
    agree(attempt(work));
  }
  /// Runs `work`, which allocates about `bytes`, a number that all processes know. If it fails on any, all throw.
  /// Small amounts are left to the memory reserve, like other bookkeeping, which saves the agreement.
  template <class Work>
  void allocate(std::size_t bytes, const Work& work) const {
    if (bytes <= bookkeeping_bytes) return work();
    agree(failure_of(work));
  }

  static constexpr std::size_t bookkeeping_bytes = 4096;

 private:
  Communicator() = default;
  void initialise();
  MPI_Comm handle_ = MPI_COMM_NULL;
  int rank_ = 0;
  int size_ = 1;
};

/// Adds a message of this process to the counters.
void count_message(std::size_t bytes);

}  // namespace htwave
