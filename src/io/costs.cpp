#include "io/costs.hpp"

#include <sys/resource.h>

#include <type_traits>

namespace htwave {
namespace {

template <class T>
std::vector<T> gather_copies(const Communicator& comm, const T& mine) {
  static_assert(std::is_trivially_copyable_v<T>);
  std::vector<T> all(comm.size());
  MPI_Allgather(&mine, sizeof(T), MPI_BYTE, all.data(), sizeof(T), MPI_BYTE, comm.handle());
  return all;
}

}  // namespace

Costs gather_costs(const Communicator& comm) {
  const PhaseTimer charges_the_time_so_far(Phase::other);
  rusage usage{};
  getrusage(RUSAGE_SELF, &usage);
  return {.processes = gather_copies(comm, counters()),
          .peak_resident_bytes = gather_copies(comm, std::int64_t{usage.ru_maxrss} * 1024)};
}

}  // namespace htwave
