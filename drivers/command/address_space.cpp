#include "command/address_space.hpp"

#include <fmt/format.h>
#include <malloc.h>
#include <sched.h>

#include "core/memory.hpp"
#include "htwave/core/error.hpp"
#include "linalg/blas_threads.hpp"

namespace htwave {
namespace {

/// The least that MPI's components, threads and shared segments take, with the memory reserve.
constexpr std::size_t mpi_bytes = std::size_t{48} << 20;

cpu_set_t allowed_processors;
bool is_confined = false;

// As it is loaded, OpenBLAS starts a thread for each processor that the process may use. One that cannot map its buffer
// spins for ever, and exit() waits for it. So the process is confined to one processor until main().
void confine_to_one_processor(int, char**, char**) {
  if (!address_space_is_limited() || sched_getaffinity(0, sizeof(cpu_set_t), &allowed_processors) != 0) return;
  int first = 0;
  while (!CPU_ISSET(first, &allowed_processors)) ++first;
  cpu_set_t one;
  CPU_ZERO(&one);
  CPU_SET(first, &one);
  is_confined = sched_setaffinity(0, sizeof one, &one) == 0;
}

// The loader calls the entries of this section before it initialises any library.
[[gnu::used, gnu::section(".preinit_array")]] const auto before_libraries = &confine_to_one_processor;

}  // namespace

void economise_address_space() {
  if (is_confined) sched_setaffinity(0, sizeof(cpu_set_t), &allowed_processors);
#ifdef __GLIBC__
  if (address_space_is_limited()) mallopt(M_ARENA_MAX, 1);  // each further arena reserves 64 MB
#endif
}

void require_room_to_start() {
  constexpr std::size_t bytes = mpi_bytes + blas_buffer_bytes;
  if (!address_space_is_limited() || can_map(bytes)) return;
  throw Error(Error::Kind::memory, fmt::format("the limit on the address space (ulimit -v or -d) leaves no room for "
                                               "the {} MB that MPI and BLAS need",
                                               bytes >> 20));
}

}  // namespace htwave
