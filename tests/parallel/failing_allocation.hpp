// This suite replaces operator new, so that a chosen allocation fails as it does when memory runs out.
#pragma once

#include <cstddef>

namespace htwave {

/// While it lives, allocation number `index` among those above `bytes` fails once, after the new-handler has had its
/// turn; and from then on no block of a megabyte is to be had. A negative index fails nothing.
class FailingAllocation {
 public:
  FailingAllocation(int index, std::size_t bytes);
  FailingAllocation(const FailingAllocation&) = delete;
  FailingAllocation& operator=(const FailingAllocation&) = delete;
  ~FailingAllocation();

  [[nodiscard]] bool has_failed() const { return has_failed_; }
  /// For operator new, once for each try.
  [[nodiscard]] bool refuses(std::size_t bytes);

 private:
  int remaining_;
  std::size_t spared_bytes_;
  bool has_failed_ = false;
};

}  // namespace htwave
