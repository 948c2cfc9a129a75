#include "parallel/communicator.hpp"

#include <array>
#include <cmath>
#include <numeric>
#include <utility>

#include "core/counters.hpp"
#include "core/limits.hpp"

namespace htwave {
namespace {

template <class Container>
Container broadcast_container(Container values, MPI_Datatype type, int root, const Communicator& comm) {
  if (comm.size() == 1) return values;
  const PhaseTimer timer(Phase::waiting);
  int count = static_cast<int>(values.size());
  MPI_Bcast(&count, 1, MPI_INT, root, comm.handle());
  values.resize(count);
  MPI_Bcast(values.data(), count, type, root, comm.handle());
  if (comm.rank() == root) count_message(values.size() * sizeof(values[0]));
  return values;
}

}  // namespace

Communicator::Communicator(MPI_Comm parent) {
  MPI_Comm_dup(parent, &handle_);
  describe();
}

Communicator::Communicator(Communicator&& other) noexcept
    : handle_(std::exchange(other.handle_, MPI_COMM_NULL)), rank_(other.rank_), size_(other.size_) {}

Communicator::~Communicator() {
  int finalised = 0;
  MPI_Finalized(&finalised);
  if (handle_ != MPI_COMM_NULL && finalised == 0) MPI_Comm_free(&handle_);
}

void Communicator::describe() {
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
  result.describe();
  return result;
}

int Communicator::processes_on_node() const {
  Communicator node;
  MPI_Comm_split_type(handle_, MPI_COMM_TYPE_SHARED, 0, MPI_INFO_NULL, &node.handle_);
  node.describe();
  return node.size();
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
  const int count = static_cast<int>(mine.size());
  std::vector<int> counts(size_);
  MPI_Allgather(&count, 1, MPI_INT, counts.data(), 1, MPI_INT, handle_);
  std::vector<int> offsets(size_ + 1);
  std::partial_sum(counts.begin(), counts.end(), offsets.begin() + 1);
  std::vector<double> all(offsets.back());
  MPI_Allgatherv(mine.data(), count, MPI_DOUBLE, all.data(), counts.data(), offsets.data(), MPI_DOUBLE, handle_);
  count_message(mine.size_bytes());
  counters().critical_bytes += static_cast<double>(all.size() * sizeof(double));
  return all;
}

std::vector<double> Communicator::broadcast(std::vector<double> values, int root) const {
  return broadcast_container(std::move(values), MPI_DOUBLE, root, *this);
}

std::string Communicator::broadcast(std::string text, int root) const {
  return broadcast_container(std::move(text), MPI_CHAR, root, *this);
}

void Communicator::agree(const std::optional<Error>& failure) const {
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
    MPI_Allreduce(MPI_IN_PLACE, state.data(), state.size(), MPI_DOUBLE, MPI_MAX, handle_);
  }
  count_message(sizeof state);
  mine.critical_flops = state[1];
  mine.critical_messages = state[2] + std::ceil(std::log2(size_));
  mine.critical_bytes = state[3];
  if (state[0] == 0) return;
  const int source = size_ - static_cast<int>(state[0]);
  const std::string text =
      broadcast(failure ? static_cast<char>(failure->kind()) + std::string(failure->what()) : "", source);
  throw Error(static_cast<Error::Kind>(text.front()), text.substr(1));
}

void Communicator::together(const std::function<void()>& work) const { agree(attempt(work)); }

std::optional<Error> attempt(const std::function<void()>& work) {
  try {
    const GuardedWork guard;
    work();
    return std::nullopt;
  } catch (const Error& error) {
    return error;
  } catch (const std::bad_alloc&) {
    return Error(Error::Kind::memory, "the system has no more memory");
  } catch (const std::exception& error) {
    return Error(Error::Kind::internal, error.what());
  } catch (...) {
    return Error(Error::Kind::internal, "a callable threw an unknown exception");
  }
}

void count_message(std::size_t bytes) {
  counters().bytes_sent += static_cast<std::int64_t>(bytes);
  ++counters().messages_sent;
}

}  // namespace htwave
