// Locks on files, which the system releases however their holder ends.
#pragma once

#include <filesystem>
#include <string_view>
#include <utility>

namespace htwave {

/// Whether `path` still names the file that is open as `descriptor`.
[[nodiscard]] bool is_open_as(const std::filesystem::path& path, int descriptor);

/// A file that exists only to be locked, and is removed with the lock. No file with contents is ever locked: on NFS and
/// SMB that would stand in the way of HDF5, which opens it a second time.
class LockFile {
 public:
  explicit LockFile(std::filesystem::path path) : path_(std::move(path)) {}
  LockFile(const LockFile&) = delete;
  LockFile& operator=(const LockFile&) = delete;
  ~LockFile();

  /// Creates the file and locks it; on a file system without locks it only creates it. Returns 0 or the system's
  /// error, which without `wait` is EWOULDBLOCK if another process holds the lock.
  [[nodiscard]] int take(bool wait);

 private:
  std::filesystem::path path_;
  int descriptor_ = -1;
};

/// While it lives, no other process can claim the same path.
class Claim {
 public:
  /// Throws a file error that starts with `option` if another process keeps its claim.
  Claim(const std::filesystem::path& path, std::string_view option);

 private:
  LockFile lock_;
};

}  // namespace htwave
