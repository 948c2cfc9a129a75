/* A preloaded library that makes locks behave as on other file systems. HTWAVE_TEST_LOCKS chooses:
 *   none  every lock fails with ENOLCK, as on NFS without its lock daemon
 *   nfs   flock() takes a lock of fcntl() on the whole file, so that the two kinds conflict; see flock(2) */
#define _GNU_SOURCE
#include <errno.h>
#include <fcntl.h>
#include <stdarg.h>
#include <stdlib.h>
#include <string.h>
#include <sys/file.h>
#include <sys/syscall.h>
#include <unistd.h>

int fcntl(int descriptor, int command, ...) {
  va_list rest;
  va_start(rest, command);
  void* argument = va_arg(rest, void*);
  va_end(rest);
  const int locks = command == F_SETLK || command == F_SETLKW || command == F_OFD_SETLK || command == F_OFD_SETLKW;
  if (locks && strcmp(getenv("HTWAVE_TEST_LOCKS"), "none") == 0) {
    errno = ENOLCK;
    return -1;
  }
  return (int)syscall(SYS_fcntl, descriptor, command, argument);
}

int fcntl64(int descriptor, int command, ...) __attribute__((alias("fcntl")));

int flock(int descriptor, int operation) {
  struct flock whole = {.l_type = operation & LOCK_UN ? F_UNLCK : (operation & LOCK_EX ? F_WRLCK : F_RDLCK)};
  return fcntl(descriptor, operation & LOCK_NB ? F_OFD_SETLK : F_OFD_SETLKW, &whole);
}
