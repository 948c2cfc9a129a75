#pragma once

#include <cstddef>
#include <cstdint>
#include <functional>
#include <utility>

namespace htwave {

/// While it lives, guarded work on this process ends with an Error when matrices would take more than `matrix_bytes`,
/// or when `stop_requested` returns true. A Watch, as in core/watch.hpp, applies as well.
class Limits {
 public:
  Limits(std::int64_t matrix_bytes, std::function<bool()> stop_requested);
  Limits(const Limits&) = delete;
  Limits& operator=(const Limits&) = delete;
  ~Limits();

 private:
  friend void require_no_stop();
  friend void* allocate_counted(std::size_t bytes);
  std::int64_t matrix_bytes_;
  std::function<bool()> stop_requested_;
  Limits* outer_;
};

/// Marks work whose exceptions all processes will learn of. Limits and watches act only here, so nobody
/// is left waiting. The constructor throws if a stop was requested, or if the memory reserve is spent and cannot be
/// renewed.
class GuardedWork {
 public:
  GuardedWork();
  GuardedWork(const GuardedWork&) = delete;
  GuardedWork& operator=(const GuardedWork&) = delete;
  ~GuardedWork();

  [[nodiscard]] static bool is_active();
};

/// Throws if the active Limits or Watch ask for a stop.
void require_no_stop();

/// Sets memory aside for allocations that fail where throwing would leave the other processes waiting: anywhere but
/// in guarded work under Limits. Such an allocation gets the reserve, and the next guarded work under Limits reports
/// the shortage. It installs the process's new-handler, so it is for programs to call, not the library.
void keep_memory_reserve();

/// Storage for matrices, which counts towards the memory limit.
[[nodiscard]] void* allocate_counted(std::size_t bytes);
void free_counted(void* memory, std::size_t bytes) noexcept;

/// The allocator of matrices: counted, and without initialisation of new entries.
template <class T>
struct CountedAllocator {
  using value_type = T;
  CountedAllocator() = default;
  template <class U>
  CountedAllocator(const CountedAllocator<U>&) {}

  T* allocate(std::size_t count) { return static_cast<T*>(allocate_counted(count * sizeof(T))); }
  void deallocate(T* memory, std::size_t count) { free_counted(memory, count * sizeof(T)); }
  template <class U>
  void construct(U*) {}
  friend bool operator==(CountedAllocator, CountedAllocator) { return true; }
};

}  // namespace htwave
