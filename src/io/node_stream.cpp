#include "io/node_stream.hpp"

#include <algorithm>
#include <array>
#include <optional>
#include <utility>

namespace htwave {
namespace {

constexpr std::size_t max_message_bytes = std::size_t{1} << 30;

/// Calls `visit` for each array of a parcel.
template <class Visit>
void each_array(Parcel& parcel, const Visit& visit) {
  visit(0, parcel.shape);
  visit(1, parcel.values);
  visit(2, parcel.support);
  visit(3, parcel.breaks);
}

/// Calls move(bytes, count) for pieces of `array` that one message can hold.
template <class T, class Move>
void in_pieces(std::vector<T>& array, const Move& move) {
  const std::span<std::byte> bytes = std::as_writable_bytes(std::span(array));
  for (std::size_t start = 0; start < bytes.size(); start += max_message_bytes) {
    move(&bytes[start], static_cast<int>(std::min(max_message_bytes, bytes.size() - start)));
  }
}

/// The lengths of a parcel's arrays; the first is negative if the sender has failed.
using Lengths = std::array<std::int64_t, 4>;

void send(std::optional<Parcel>& parcel, int target, const Communicator& comm) {
  Lengths lengths{-1};
  if (parcel) each_array(*parcel, [&](int index, const auto& array) { lengths[index] = std::ssize(array); });
  // Synchronous, so that nodes do not pile up in the receiver's buffers.
  MPI_Ssend(lengths.data(), lengths.size(), MPI_INT64_T, target, 0, comm.handle());
  count_message(sizeof lengths);
  if (!parcel) return;
  each_array(*parcel, [&](int, auto& array) {
    in_pieces(array, [&](std::byte* bytes, int count) {
      MPI_Send(bytes, count, MPI_BYTE, target, 0, comm.handle());
      count_message(count);
    });
  });
}

std::optional<Parcel> receive(int source, const Communicator& comm) {
  Lengths lengths{};
  MPI_Recv(lengths.data(), lengths.size(), MPI_INT64_T, source, 0, comm.handle(), MPI_STATUS_IGNORE);
  if (lengths[0] < 0) return std::nullopt;
  Parcel parcel;
  each_array(parcel, [&](int index, auto& array) {
    array.resize(lengths[index]);
    in_pieces(array, [&](std::byte* bytes, int count) {
      MPI_Recv(bytes, count, MPI_BYTE, source, 0, comm.handle(), MPI_STATUS_IGNORE);
    });
  });
  return parcel;
}

/// A process that has failed goes on passing messages, so that nobody waits for it.
void stream(const Tree& tree, bool to_coordinator, const Pack& pack, const Unpack& unpack) {
  const Communicator channel(tree.comm().handle());
  std::optional<Error> failure;
  for (int node = 0; node < tree.size(); ++node) {
    const int source = to_coordinator ? tree[node].owner : 0;
    const int target = to_coordinator ? 0 : tree[node].owner;
    std::optional<Parcel> parcel;
    if (channel.rank() == source) {
      if (!failure) failure = attempt([&] { parcel = pack(node); });
      if (target != source) send(parcel, target, channel);
    }
    if (channel.rank() == target) {
      if (target != source) parcel = receive(source, channel);
      if (!failure && parcel) failure = attempt([&] { unpack(node, std::move(*parcel)); });
    }
  }
  channel.agree(failure);
}

}  // namespace

void stream_to_coordinator(const Tree& tree, const Pack& pack, const Unpack& unpack) {
  stream(tree, true, pack, unpack);
}

void stream_to_owners(const Tree& tree, const Pack& pack, const Unpack& unpack) { stream(tree, false, pack, unpack); }

void on_coordinator(const Communicator& comm, const std::function<void()>& work) {
  comm.together([&] {
    if (comm.is_coordinator()) work();
  });
}

}  // namespace htwave
