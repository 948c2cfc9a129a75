#include "parallel/communicator.hpp"

#include <algorithm>
#include <array>
#include <cmath>
#include <cstdint>
#include <cstring>
#include <limits>
#include <numeric>
#include <utility>

#include "core/counters.hpp"
#include "core/floating_point.hpp"
#include "core/watch.hpp"
#include "parallel/launcher.hpp"
#include "parallel/pieces.hpp"
#include "parallel/shared_stop.hpp"

namespace htwave {
namespace {

/// Made in advance: a copy shares the text and allocates nothing.
const Error out_of_memory(Error::Kind::memory, "the system has no more memory");

/// An Error in storage of a fixed size. A longer message is cut.
struct PackedError {
  Error::Kind kind = Error::Kind::internal;
  std::array<char, std::size_t{16} << 10> message{};
};

template <class Container>
Container broadcast_container(Container values, int root, const Communicator& comm) {
  if (comm.size() == 1) return values;
  const PhaseTimer timer(Phase::waiting);
  std::uint64_t count = values.size();
  MPI_Bcast(&count, 1, MPI_UINT64_T, root, comm.handle());
  comm.allocate(count * sizeof(values[0]), [&] { values.resize(count); });
  in_pieces(std::span(values),
            [&](std::byte* piece, int bytes) { MPI_Bcast(piece, bytes, MPI_BYTE, root, comm.handle()); });
  if (comm.rank() == root) count_message(values.size() * sizeof(values[0]));
  return values;
}

}  // namespace

Communicator::Communicator(MPI_Comm parent) {
  MPI_Comm_dup(parent, &handle_);
  initialise();
}

Communicator::Communicator(Communicator&& other) noexcept
    : handle_(std::exchange(other.handle_, MPI_COMM_NULL)), rank_(other.rank_), size_(other.size_) {}

Communicator::~Communicator() {
  int finalised = 0;
  MPI_Finalized(&finalised);
  if (handle_ != MPI_COMM_NULL && finalised == 0) MPI_Comm_free(&handle_);
}

void Communicator::initialise() {
  MPI_Comm_set_errhandler(handle_, MPI_ERRORS_ARE_FATAL);  // no return code is read, whatever the host program chose
  MPI_Comm_rank(handle_, &rank_);
  MPI_Comm_size(handle_, &size_);
}

Communicator Communicator::range(int first, int last) const {
  std::vector<int> members(last - first);
  std::iota(members.begin(), members.end(), first);
  MPI_Group all = MPI_GROUP_NULL;
  MPI_Group part = MPI_GROUP_NULL;
  MPI_Comm_group(handle_, &all);
  MPI_Group_incl(all, last - first, members.data(), &part);
  Communicator result;
  MPI_Comm_create_group(handle_, part, 0, &result.handle_);
  MPI_Group_free(&part);
  MPI_Group_free(&all);
  result.initialise();
  return result;
}

int Communicator::processes_on_node() const {
  Communicator node;
  MPI_Comm_split_type(handle_, MPI_COMM_TYPE_SHARED, 0, MPI_INFO_NULL, &node.handle_);
  node.initialise();
  return std::max(node.size(), launched_on_node());
}

double Communicator::max(double value) const {
  if (size_ == 1) return value;
  const PhaseTimer timer(Phase::waiting);
  MPI_Allreduce(MPI_IN_PLACE, &value, 1, MPI_DOUBLE, MPI_MAX, handle_);
  count_message(sizeof value);
  return value;
}

std::vector<double> Communicator::gather(std::span<const double> mine) const {
  if (size_ == 1) return {mine.begin(), mine.end()};
  const PhaseTimer timer(Phase::waiting);
  constexpr int max_count = std::numeric_limits<int>::max();
  const int count = static_cast<int>(std::min<std::size_t>(mine.size(), max_count));
  std::vector<int> counts(size_);
  MPI_Allgather(&count, 1, MPI_INT, counts.data(), 1, MPI_INT, handle_);
  const std::size_t total = std::accumulate(counts.begin(), counts.end(), std::size_t{0});
  if (total >= max_count) throw Error(Error::Kind::memory, "a message is too large for MPI");
  std::vector<int> offsets(size_ + 1);
  std::partial_sum(counts.begin(), counts.end(), offsets.begin() + 1);
  std::vector<double> all;
  allocate(total * sizeof(double), [&] { all.resize(total); });
  MPI_Allgatherv(mine.data(), count, MPI_DOUBLE, all.data(), counts.data(), offsets.data(), MPI_DOUBLE, handle_);
  count_message(mine.size_bytes());
  counters().critical_bytes += static_cast<double>(all.size() * sizeof(double));
  return all;
}

std::vector<double> Communicator::broadcast(std::vector<double> values, int root) const {
  return broadcast_container(std::move(values), root, *this);
}

std::string Communicator::broadcast(std::string text, int root) const {
  return broadcast_container(std::move(text), root, *this);
}

void Communicator::agree(const std::optional<Error>& own) const {
  // All work that calls a program's callables ends here.
  const std::optional<Error> failure = own ? own : failure_of(require_standard_arithmetic);
  if (size_ == 1) {
    if (failure) throw Error(*failure);
    return;
  }
  // Everyone waits for everyone here, so the longest chain of work so far becomes that of all.
  Counters& mine = counters();
  std::array<double, 4> state{failure ? static_cast<double>(size_ - rank_) : 0.0, mine.critical_flops,
                              mine.critical_messages, mine.critical_bytes};
  {
    const PhaseTimer timer(Phase::waiting);
    if (SharedStop::current() == nullptr) {  // the blocking call is faster
      MPI_Allreduce(MPI_IN_PLACE, state.data(), state.size(), MPI_DOUBLE, MPI_MAX, handle_);
    } else {
      MPI_Request request = MPI_REQUEST_NULL;
      MPI_Iallreduce(MPI_IN_PLACE, state.data(), state.size(), MPI_DOUBLE, MPI_MAX, handle_, &request);
      wait_for(request);
    }
  }
  count_message(sizeof state);
  mine.critical_flops = state[1];
  mine.critical_messages = state[2] + std::ceil(std::log2(size_));
  mine.critical_bytes = state[3];
  if (state[0] == 0) return;
  const int source = size_ - static_cast<int>(state[0]);
  PackedError packed;
  if (failure) {
    packed.kind = failure->kind();
    std::strncpy(packed.message.data(), failure->what(), packed.message.size() - 1);
  }
  MPI_Bcast(&packed, sizeof packed, MPI_BYTE, source, handle_);
  try {
    throw Error(packed.kind, packed.message.data());
  } catch (const std::bad_alloc&) {
    throw Error(out_of_memory);
  }
}

Error current_error() noexcept {
  try {
    try {
      throw;
    } catch (const Error& error) {
      return error;
    } catch (const LimitReached& limit) {
      return limit.error;
    } catch (const std::bad_alloc&) {
      return out_of_memory;
    } catch (const std::exception& error) {
      return {Error::Kind::internal, error.what()};
    } catch (...) {
      return {Error::Kind::internal, "a callable threw an unknown exception"};
    }
  } catch (...) {  // no room for the message
    return out_of_memory;
  }
}

void count_message(std::size_t bytes) {
  counters().bytes_sent += static_cast<std::int64_t>(bytes);
  ++counters().messages_sent;
}

}  // namespace htwave
