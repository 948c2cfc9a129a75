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

int open_locked(const std::filesystem::path& path, bool wait) {
  while (true) {
    const int descriptor = open(path.c_str(), O_RDWR | O_CREAT | O_NOFOLLOW | O_CLOEXEC, 0666);
    if (descriptor < 0) return descriptor;
    struct flock whole {};
    whole.l_type = F_WRLCK;
    const bool locked = fcntl(descriptor, wait ? F_OFD_SETLKW : F_OFD_SETLK, &whole) == 0;
    const bool taken = !locked && (errno == EAGAIN || errno == EACCES);
    // The last holder may have renamed or removed its file meanwhile.
    if (locked ? is_open_as(path, descriptor) : !taken) return descriptor;
    close(descriptor);
    if (taken) {
      errno = EWOULDBLOCK;
      return -1;
    }
  }
}

Claim::Claim(const std::filesystem::path& path, std::string_view option) : lock_(lock_path(path)) {
  for (int attempt = 1; (descriptor_ = open_locked(lock_, false)) < 0; ++attempt) {
    if (errno != EWOULDBLOCK) fail_file("{}: cannot write {}: {}", option, lock_.string(), std::strerror(errno));
    if (attempt == claim_attempts) {
      fail_file("{}: {} is in use by another run; wait for it, or choose another name", option, path.string());
    }
    std::this_thread::sleep_for(claim_pause);
  }
}

Claim::~Claim() {
  if (is_open_as(lock_, descriptor_)) unlink(lock_.c_str());
  close(descriptor_);
}

}  // namespace htwave
