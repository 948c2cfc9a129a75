#include "io/node_stream.hpp"

#include <array>
#include <optional>
#include <utility>

#include "parallel/pieces.hpp"

namespace htwave {
namespace {

/// The lengths of a parcel's arrays; the first is negative if the sender has failed.
using Lengths = std::array<std::int64_t, parcel_arrays.size()>;

void send(std::optional<Parcel>& parcel, int target, const Communicator& comm) {
  Lengths lengths{-1};
  if (parcel) each_array([&](int index, auto member) { lengths[index] = std::ssize(*parcel.*member); });
  // Synchronous, so that nodes do not pile up in the receiver's buffers.
  MPI_Ssend(lengths.data(), lengths.size(), MPI_INT64_T, target, 0, comm.handle());
  count_message(sizeof lengths);
  if (!parcel) return;
  each_array([&](int, auto member) {
    in_pieces(std::span(*parcel.*member), [&](std::byte* bytes, int count) {
      MPI_Send(bytes, count, MPI_BYTE, target, 0, comm.handle());
      count_message(count);
    });
  });
}

/// Nothing if the sender has failed. If the parcel does not fit, that becomes the `failure`, unless there is one.
std::optional<Parcel> receive(int source, const Communicator& comm, std::optional<Error>& failure) {
  Lengths lengths{};
  MPI_Recv(lengths.data(), lengths.size(), MPI_INT64_T, source, 0, comm.handle(), MPI_STATUS_IGNORE);
  if (lengths[0] < 0) return std::nullopt;
  Parcel parcel;
  each_array([&](int index, auto member) {
    const std::optional<Error> lost = receive_pieces(parcel.*member, lengths[index], source, 0, comm);
    if (!failure) failure = lost;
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
      if (target != source) parcel = receive(source, channel, failure);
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

StoredFunction replicated(const Tree& tree, const StoredFunction& function) {
  const auto flatten = [&](int index) {
    const StoredNode node = function.read(index);
    Vector numbers(node.shape.begin(), node.shape.end());
    for (const Vector* part : {&node.values, &node.breaks}) numbers.insert(numbers.end(), part->begin(), part->end());
    return numbers;
  };
  const auto read = [all = std::make_shared<const std::vector<Vector>>(tree.gather(flatten))](int index) {
    const Vector& numbers = (*all)[index];
    const std::array shape{static_cast<Size>(numbers[0]), static_cast<Size>(numbers[1]), static_cast<Size>(numbers[2])};
    const auto end = numbers.begin() + 3 + shape[0] * shape[1] * shape[2];
    return StoredNode{shape, {numbers.begin() + 3, end}, {end, numbers.end()}};
  };
  return {function.children, read, function.factor, function.distributions};
}

void on_coordinator(const Communicator& comm, const std::function<void()>& work) {
  comm.together([&] {
    if (comm.is_coordinator()) work();
  });
}

}  // namespace htwave
