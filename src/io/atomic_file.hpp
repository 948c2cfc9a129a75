// Files that are whole or absent. Nothing here communicates; every failure is a file error.
#pragma once

#include <filesystem>
#include <string_view>

#include "io/file_lock.hpp"

namespace htwave {

/// The file that writing to `path` replaces: absolute, with symbolic links followed.
[[nodiscard]] std::filesystem::path resolved(const std::filesystem::path& path);
/// Where a new version of `path` is written first.
[[nodiscard]] std::filesystem::path temporary_path(const std::filesystem::path& path);
/// Where the version before the newest is kept.
[[nodiscard]] std::filesystem::path previous_path(const std::filesystem::path& path);
/// The file that a Claim on `path` locks.
[[nodiscard]] std::filesystem::path lock_path(const std::filesystem::path& path);
/// The file that the writer of `path` locks.
[[nodiscard]] std::filesystem::path turn_path(const std::filesystem::path& path);

/// A new version of a file. Until commit() the old version stays as it is. Writers of one file take turns.
class AtomicFile {
 public:
  /// Creates or empties the temporary file.
  explicit AtomicFile(const std::filesystem::path& path);
  AtomicFile(const AtomicFile&) = delete;
  AtomicFile& operator=(const AtomicFile&) = delete;
  /// Removes the temporary file, unless it was committed.
  ~AtomicFile();

  [[nodiscard]] const std::filesystem::path& temporary() const { return temporary_; }
  /// Writes on from the start of the temporary file, over what is there.
  void write(std::string_view bytes) const;
  /// Syncs and renames. With `keep_previous` the old version moves to previous_path().
  void commit(bool keep_previous = false);

 private:
  std::filesystem::path label_;
  std::filesystem::path target_;
  std::filesystem::path temporary_;
  LockFile turn_;
  int descriptor_ = -1;
  bool committed_ = false;
};

/// Whether `path` is a device, a pipe or the standard output, which can be written to but not replaced.
[[nodiscard]] bool is_stream(const std::filesystem::path& path);

/// Replaces a file as AtomicFile does, or appends to a stream.
void write_text_file(const std::filesystem::path& path, std::string_view text);

/// Throws, naming `option`, unless an AtomicFile could replace `path`. Leaves nothing behind.
void require_writable(const std::filesystem::path& path, std::string_view option);

}  // namespace htwave
