#include "io/file_lock.hpp"

#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>

#include <cerrno>
#include <chrono>
#include <cstring>
#include <thread>

#include "core/fail.hpp"
#include "io/atomic_file.hpp"

namespace htwave {
namespace {

// The processes of a job that was just killed may outlive their launcher for a moment.
constexpr int claim_attempts = 10;
constexpr std::chrono::milliseconds claim_pause{50};

}  // namespace

bool is_open_as(const std::filesystem::path& path, int descriptor) {
  struct stat named {};
  struct stat opened {};
  return stat(path.c_str(), &named) == 0 && fstat(descriptor, &opened) == 0 && named.st_dev == opened.st_dev &&
         named.st_ino == opened.st_ino;
}

int LockFile::take(bool wait) {
  while (true) {
    const int descriptor = open(path_.c_str(), O_RDWR | O_CREAT | O_NOFOLLOW | O_CLOEXEC, 0666);
    if (descriptor < 0) return errno;
    struct flock whole {};
    whole.l_type = F_WRLCK;
    const int error = fcntl(descriptor, wait ? F_OFD_SETLKW : F_OFD_SETLK, &whole) == 0 ? 0 : errno;
    const bool is_taken = error == EAGAIN || error == EACCES;
    const bool lacks_locks = error != 0 && error != EINTR && !is_taken;
    // The last holder may have removed its file meanwhile.
    if (lacks_locks || (error == 0 && is_open_as(path_, descriptor))) {
      descriptor_ = descriptor;
      return 0;
    }
    close(descriptor);
    if (is_taken) return EWOULDBLOCK;
  }
}

LockFile::~LockFile() {
  if (descriptor_ < 0) return;
  if (is_open_as(path_, descriptor_)) unlink(path_.c_str());
  close(descriptor_);
}

Claim::Claim(const std::filesystem::path& path, std::string_view option) : lock_(lock_path(path)) {
  for (int attempt = 1; const int error = lock_.take(false); ++attempt) {
    if (error != EWOULDBLOCK)
      fail_file("{}: cannot write {}: {}", option, lock_path(path).string(), std::strerror(error));
    if (attempt == claim_attempts) {
      fail_file("{}: {} is in use by another run; wait for it, or choose another name", option, path.string());
    }
    std::this_thread::sleep_for(claim_pause);
  }
}

}  // namespace htwave
