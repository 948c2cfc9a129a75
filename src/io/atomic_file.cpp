#include "io/atomic_file.hpp"

#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>

#include <cerrno>
#include <cstdio>
#include <cstdlib>
#include <cstring>
#include <string>

#include "core/fail.hpp"

namespace htwave {
namespace {

namespace fs = std::filesystem;

constexpr int max_links = 40;

[[noreturn]] void fail_write(const fs::path& path, int error) {
  fail_file("{}: cannot write: {}", path.string(), std::strerror(error));
}

/// Returns 0 or the system's error.
int write_all(int descriptor, std::string_view bytes) {
  while (!bytes.empty()) {
    const ssize_t written = ::write(descriptor, bytes.data(), bytes.size());
    if (written < 0 && errno != EINTR) return errno;
    if (written > 0) bytes.remove_prefix(written);
  }
  return 0;
}

/// Makes a rename durable, where the file system can.
void sync_folder(const fs::path& folder) {
  const int descriptor = open(folder.c_str(), O_RDONLY | O_DIRECTORY | O_CLOEXEC);
  if (descriptor < 0) return;
  fsync(descriptor);
  close(descriptor);
}

/// What stands in the way of replacing `path`, if anything.
const char* obstacle(const fs::path& path) {
  struct stat status {};
  if (stat(path.c_str(), &status) != 0) return errno == ENOENT ? nullptr : std::strerror(errno);
  if (S_ISDIR(status.st_mode)) return "it is a folder";
  if (!S_ISREG(status.st_mode)) return "it is not a regular file";
  return access(path.c_str(), W_OK) == 0 ? nullptr : std::strerror(errno);
}

}  // namespace

fs::path resolved(const fs::path& path) {
  std::error_code ignored;
  fs::path target = fs::absolute(path, ignored);
  for (int links = 0; links < max_links && fs::is_symlink(target, ignored); ++links) {
    target = target.parent_path() / fs::read_symlink(target, ignored);
  }
  const fs::path folder = fs::canonical(target.parent_path(), ignored);
  return folder.empty() ? target : folder / target.filename();
}

fs::path temporary_path(const fs::path& path) { return resolved(path) += ".tmp"; }

fs::path previous_path(const fs::path& path) { return resolved(path) += ".prev"; }

fs::path lock_path(const fs::path& path) { return resolved(path) += ".lock"; }

fs::path turn_path(const fs::path& path) { return resolved(path) += ".turn"; }

AtomicFile::AtomicFile(const fs::path& path)
    : label_(path), target_(resolved(path)), temporary_(temporary_path(path)), turn_(turn_path(path)) {
  if (const char* cause = obstacle(target_)) fail_file("{}: cannot write: {}", label_.string(), cause);
  if (const int error = turn_.take(true)) fail_write(label_, error);
  descriptor_ = open(temporary_.c_str(), O_RDWR | O_CREAT | O_TRUNC | O_NOFOLLOW | O_CLOEXEC, 0666);
  if (descriptor_ < 0) fail_write(label_, errno);
}

AtomicFile::~AtomicFile() {
  if (!committed_) unlink(temporary_.c_str());
  close(descriptor_);
}

void AtomicFile::write(std::string_view bytes) const {
  if (const int error = write_all(descriptor_, bytes)) fail_write(label_, error);
}

void AtomicFile::commit(bool keep_previous) {
  struct stat old {};
  const bool replaces = stat(target_.c_str(), &old) == 0;
  if (replaces) fchmod(descriptor_, old.st_mode & 0777);
  if (fsync(descriptor_) != 0 && errno != EINVAL) fail_write(label_, errno);
  if (replaces && keep_previous) {
    // With a hard link the file's own name is never missing.
    const fs::path previous = previous_path(target_);
    unlink(previous.c_str());
    if (link(target_.c_str(), previous.c_str()) != 0 && std::rename(target_.c_str(), previous.c_str()) != 0) {
      fail_write(previous, errno);
    }
  }
  if (std::rename(temporary_.c_str(), target_.c_str()) != 0) fail_write(label_, errno);
  committed_ = true;
  sync_folder(target_.parent_path());
}

bool is_stream(const fs::path& path) {
  std::error_code ignored;
  return fs::is_character_file(path, ignored) || fs::is_fifo(path, ignored) || is_open_as(path, STDOUT_FILENO);
}

void write_text_file(const fs::path& path, std::string_view text) {
  if (!is_stream(path)) {
    AtomicFile file(path);
    file.write(text);
    file.commit();
    return;
  }
  const int descriptor = is_open_as(path, STDOUT_FILENO) ? dup(STDOUT_FILENO) : open(path.c_str(), O_WRONLY);
  if (descriptor < 0) fail_write(path, errno);
  const int error = write_all(descriptor, text);
  close(descriptor);
  if (error != 0) fail_write(path, error);
}

void require_writable(const fs::path& path, std::string_view option) {
  const auto refuse_if = [&](const char* cause, const fs::path& file) {
    if (cause != nullptr) fail_file("{}: cannot write {}: {}", option, file.string(), cause);
  };
  refuse_if(obstacle(path), path);
  for (const fs::path& beside : {temporary_path(path), turn_path(path)}) refuse_if(obstacle(beside), beside);
  std::string probe = resolved(path).string() + "XXXXXX";
  const int descriptor = mkstemp(probe.data());
  if (descriptor < 0) refuse_if(std::strerror(errno), path);
  close(descriptor);
  unlink(probe.c_str());
}

}  // namespace htwave
