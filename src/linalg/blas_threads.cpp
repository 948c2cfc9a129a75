#include "linalg/blas_threads.hpp"

#include <pthread.h>

#include <algorithm>

#include "core/memory.hpp"
#include "linalg/fortran.hpp"

namespace htwave {
namespace {

/// A product of this order is beyond the kernels for small matrices, which use no buffer, and is split among threads.
constexpr int first_product_order = 256;

int threads_with_buffer = 0;

bool is_openblas() { return fortran::openblas_set_num_threads != nullptr; }

std::size_t thread_stack_bytes() {
  pthread_attr_t defaults;
  std::size_t bytes = 0;
  pthread_attr_init(&defaults);
  pthread_attr_getstacksize(&defaults, &bytes);
  pthread_attr_destroy(&defaults);
  return bytes;
}

/// Runs `start_threads` once it is known that `threads` in all have room, then makes them take it.
template <class Start>
void claim_buffers(int threads, const Start& start_threads) {
  if (threads <= threads_with_buffer || !address_space_is_limited()) return start_threads();
  const int n = first_product_order;
  const Matrix zero(n, n);
  Matrix result(n, n);
  const std::size_t stacks = (threads - std::max(threads_with_buffer, 1)) * thread_stack_bytes();
  const std::size_t bytes = (threads - threads_with_buffer) * blas_buffer_bytes + stacks;
  if (!can_map(bytes)) {
    throw Error(Error::Kind::memory,
                fmt::format("the limit on the address space (ulimit -v or -d) leaves no room for the {} MB that BLAS "
                            "needs{}",
                            bytes >> 20, threads > 1 ? fmt::format(" for --threads {}", threads) : ""));
  }
  start_threads();
  const double one = 1;
  fortran::dgemm_("N", "N", &n, &n, &n, &one, zero.data(), &n, zero.data(), &n, &one, result.data(), &n, 1, 1);
  threads_with_buffer = threads;
}

}  // namespace

void claim_blas_buffer() {
  if (is_openblas()) claim_buffers(1, [] {});
}

std::string blas_core() { return fortran::openblas_get_corename != nullptr ? fortran::openblas_get_corename() : ""; }

int blas_threads() { return is_openblas() ? fortran::openblas_get_num_threads() : 1; }

void set_blas_threads(int count) {
  if (!is_openblas()) return;
  if (count == 1) return fortran::openblas_set_num_threads(1);  // starts no thread
  claim_buffers(count, [&] { fortran::openblas_set_num_threads(count); });
}

}  // namespace htwave
