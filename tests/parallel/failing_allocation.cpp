#include "failing_allocation.hpp"

#include <cstdlib>
#include <new>

namespace htwave {
namespace {

constexpr std::size_t large_bytes = std::size_t{1} << 20;
thread_local FailingAllocation* active = nullptr;

}  // namespace

FailingAllocation::FailingAllocation(int index, std::size_t bytes) : remaining_(index), spared_bytes_(bytes) {
  active = this;
}

FailingAllocation::~FailingAllocation() { active = nullptr; }

bool FailingAllocation::refuses(std::size_t bytes) {
  if (has_failed_) return bytes >= large_bytes;
  has_failed_ = bytes > spared_bytes_ && remaining_-- == 0;
  return has_failed_;
}

}  // namespace htwave

void* operator new(std::size_t bytes) {
  while (true) {
    const bool refused = htwave::active != nullptr && htwave::active->refuses(bytes);
    if (void* block = refused ? nullptr : std::malloc(bytes + 1)) return block;
    const std::new_handler handler = std::get_new_handler();
    if (handler == nullptr) throw std::bad_alloc();
    handler();
  }
}

void operator delete(void* block) noexcept { std::free(block); }

void operator delete(void* block, std::size_t) noexcept { std::free(block); }
