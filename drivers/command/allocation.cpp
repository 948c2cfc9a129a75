// The program's operator new. Polls see the growth of a process only afterwards, so one large container could pass the
// memory limit by its whole size. Here it is refused beforehand, as a matrix is.
#include <cstdlib>
#include <new>

#include "core/watch.hpp"

// None is inlined, since GCC would then take malloc() and free() for the wrong partners of the others.
[[gnu::noinline]] void* operator new(std::size_t bytes) {
  constexpr std::size_t large_bytes = std::size_t{1} << 20;
  if (bytes >= large_bytes) htwave::expect_allocation(bytes);
  while (true) {
    if (void* block = std::malloc(bytes > 0 ? bytes : 1)) return block;
    const std::new_handler handler = std::get_new_handler();
    if (handler == nullptr) throw std::bad_alloc();
    handler();
  }
}

[[gnu::noinline]] void operator delete(void* block) noexcept { std::free(block); }
[[gnu::noinline]] void operator delete(void* block, std::size_t) noexcept { std::free(block); }
