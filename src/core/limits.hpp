#pragma once

#include <cstddef>
#include <cstdint>
#include <functional>
#include <new>
#include <utility>

namespace htwave {

/// While it lives, guarded work on this process ends with an Error when matrices would take more than
/// `matrix_bytes`, or when `stop_requested` returns true.
class Limits {
 public:
  Limits(std::int64_t matrix_bytes, std::function<bool()> stop_requested);
  Limits(const Limits&) = delete;
  Limits& operator=(const Limits&) = delete;
  ~Limits();

 private:
  friend class GuardedWork;
  friend void account_allocation(std::int64_t bytes);
  std::int64_t matrix_bytes_;
  std::function<bool()> stop_requested_;
  Limits* outer_;
};

/// Marks work whose exceptions all processes will learn of. Limits act only here, so nobody is left waiting.
/// The constructor throws if a stop was requested.
class GuardedWork {
 public:
  GuardedWork();
  GuardedWork(const GuardedWork&) = delete;
  GuardedWork& operator=(const GuardedWork&) = delete;
  ~GuardedWork();
};

/// Records that matrix storage grows or, if `bytes` is negative, shrinks.
void account_allocation(std::int64_t bytes);

/// The allocator of matrices: counted, and without initialisation of new entries.
template <class T>
struct CountedAllocator {
  using value_type = T;
  CountedAllocator() = default;
  template <class U>
  CountedAllocator(const CountedAllocator<U>&) {}

  T* allocate(std::size_t count) {
    const auto bytes = static_cast<std::int64_t>(count * sizeof(T));
    account_allocation(bytes);
    // A fixed alignment keeps vectorised kernels, and so the results, independent of the heap's history.
    void* memory = ::operator new(count * sizeof(T), alignment, std::nothrow);
    if (memory != nullptr) return static_cast<T*>(memory);
    account_allocation(-bytes);
    throw std::bad_alloc();
  }
  void deallocate(T* memory, std::size_t count) {
    account_allocation(-static_cast<std::int64_t>(count * sizeof(T)));
    ::operator delete(memory, alignment);
  }
  template <class U>
  void construct(U*) {}
  friend bool operator==(CountedAllocator, CountedAllocator) { return true; }

  static constexpr std::align_val_t alignment{64};
};

}  // namespace htwave
