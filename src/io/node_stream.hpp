// Moves nodes between their owners and the coordinator, which holds one at a time.
#pragma once

#include <array>
#include <cstdint>
#include <functional>
#include <vector>

#include "htwave/problem/problem.hpp"
#include "tensor/tree.hpp"

namespace htwave {

/// The arrays of one node. Their meaning is up to sender and receiver.
struct Parcel {
  std::vector<std::int64_t> shape{};
  std::vector<double> values{};
  std::vector<std::int64_t> support{};
  std::vector<double> breaks{};
};

inline constexpr std::array parcel_arrays{"shape", "values", "support", "breaks"};

/// Calls `visit` with the index in `parcel_arrays` and the member pointer of each array of a parcel.
template <class Visit>
void each_array(const Visit& visit) {
  visit(0, &Parcel::shape);
  visit(1, &Parcel::values);
  visit(2, &Parcel::support);
  visit(3, &Parcel::breaks);
}

using Pack = std::function<Parcel(int node)>;
using Unpack = std::function<void(int node, Parcel parcel)>;

/// For each node in order, runs `pack` on its owner and `unpack` on the coordinator. Neither may communicate.
/// Collective; if either throws, all processes throw.
void stream_to_coordinator(const Tree& tree, const Pack& pack, const Unpack& unpack);
/// The other way round: `pack` runs on the coordinator and `unpack` on the owner.
void stream_to_owners(const Tree& tree, const Pack& pack, const Unpack& unpack);

/// A copy on every process of a function whose nodes can be read on their owners. Collective.
[[nodiscard]] StoredFunction replicated(const Tree& tree, const StoredFunction& function);

/// Runs `work` on the coordinator. Collective; if it throws, all processes throw.
void on_coordinator(const Communicator& comm, const std::function<void()>& work);

}  // namespace htwave
