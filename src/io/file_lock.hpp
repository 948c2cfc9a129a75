// Locks on files, which the system releases however their holder ends.
#pragma once

#include <filesystem>
#include <string_view>

namespace htwave {

/// Whether `path` still names the file that is open as `descriptor`.
[[nodiscard]] bool is_open_as(const std::filesystem::path& path, int descriptor);

/// Creates or opens `path` and locks it; on a file system without locks it only opens it. Returns the descriptor, or
/// -1 with errno set. Without `wait`, errno is EWOULDBLOCK if another process holds the lock.
[[nodiscard]] int open_locked(const std::filesystem::path& path, bool wait);

/// While it lives, no other process can claim the same path.
class Claim {
 public:
  /// Throws a file error that starts with `option` if another process keeps its claim.
  Claim(const std::filesystem::path& path, std::string_view option);
  Claim(const Claim&) = delete;
  Claim& operator=(const Claim&) = delete;
  ~Claim();

 private:
  std::filesystem::path lock_;
  int descriptor_ = -1;
};

}  // namespace htwave
