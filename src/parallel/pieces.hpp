// Arrays travel in pieces of a bounded size. So every count fits MPI's int, and a receiver without memory can still
// take the pieces off the line.
#pragma once

#include <algorithm>
#include <cstddef>
#include <optional>
#include <span>
#include <vector>

#include "parallel/communicator.hpp"

namespace htwave {

/// Large enough to hide the latency of a message.
inline constexpr std::size_t piece_bytes = std::size_t{1} << 20;

[[nodiscard]] constexpr std::size_t piece_count(std::size_t bytes) { return (bytes + piece_bytes - 1) / piece_bytes; }

/// Calls transfer(address, bytes) for each piece of `array`, in order.
template <class T, class Transfer>
void in_pieces(std::span<T> array, const Transfer& transfer) {
  const std::span<std::byte> bytes = std::as_writable_bytes(array);
  for (std::size_t start = 0; start < bytes.size(); start += piece_bytes) {
    transfer(&bytes[start], static_cast<int>(std::min(piece_bytes, bytes.size() - start)));
  }
}

/// Receives and drops the pieces of an array of this size. Allocates nothing.
void discard_pieces(std::size_t bytes, int source, int tag, const Communicator& comm);

/// Receives `count` elements into `array`. If there is no memory for them, discards them and returns the failure.
template <class T>
[[nodiscard]] std::optional<Error> receive_pieces(std::vector<T>& array, std::size_t count, int source, int tag,
                                                  const Communicator& comm) {
  std::optional<Error> failure = failure_of([&] { array.resize(count); });
  if (failure) {
    discard_pieces(count * sizeof(T), source, tag, comm);
    return failure;
  }
  in_pieces(std::span(array), [&](std::byte* piece, int bytes) {
    MPI_Recv(piece, bytes, MPI_BYTE, source, tag, comm.handle(), MPI_STATUS_IGNORE);
  });
  return std::nullopt;
}

}  // namespace htwave
