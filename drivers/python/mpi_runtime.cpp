#include "python/mpi_runtime.hpp"

#include <unistd.h>

#include <chrono>
#include <cstdlib>
#include <map>
#include <string>
#include <string_view>
#include <thread>

#include "core/fail.hpp"
#include "parallel/launcher.hpp"

namespace htwave {
namespace {

/// Of a process that has ended, while others may work on for hours.
constexpr std::chrono::milliseconds leaving_pause{1};

bool owns_mpi = false;
MPI_Comm roll = MPI_COMM_NULL;  // of all processes
int absent_rank = -1;           // the last that the roll call has missed

using Environment = std::map<std::string, std::string>;

Environment current_environment() {
  Environment variables;
  for (char** entry = environ; entry != nullptr && *entry != nullptr; ++entry) {
    const std::string_view text = *entry;
    if (const std::size_t sign = text.find('='); sign != std::string_view::npos)
      variables.emplace(text.substr(0, sign), text.substr(sign + 1));
  }
  return variables;
}

void restore_environment(const Environment& before) {
  Environment after = current_environment();
  for (const auto& [name, value] : before) {
    const auto entry = after.extract(name);
    if (entry.empty() || entry.mapped() != value) setenv(name.c_str(), value.c_str(), 1);
  }
  for (const auto& added : after) unsetenv(added.first.c_str());
}

bool is_finalised() {
  int ended = 0;
  MPI_Finalized(&ended);
  return ended != 0;
}

int world_size() {
  int size = 1;
  MPI_Comm_size(MPI_COMM_WORLD, &size);
  return size;
}

/// All processes learn of an absent one in the same call, which is therefore the last.
void call_roll(bool is_leaving) {
  if (absent_rank >= 0) return;
  if (is_leaving) MPI_Comm_rank(MPI_COMM_WORLD, &absent_rank);
  MPI_Request request = MPI_REQUEST_NULL;
  MPI_Iallreduce(MPI_IN_PLACE, &absent_rank, 1, MPI_INT, MPI_MAX, roll, &request);
  for (int done = 0; done == 0; MPI_Test(&request, &done, MPI_STATUS_IGNORE)) {
    if (is_leaving) std::this_thread::sleep_for(leaving_pause);
  }
}

/// MPI_Finalize deletes the attributes of MPI_COMM_SELF first, whoever calls it.
void leave_roll_at_finalisation() {
  const auto leave = [](MPI_Comm, int, void*, void*) {
    call_roll(true);
    return MPI_Comm_free(&roll);
  };
  int key = MPI_KEYVAL_INVALID;
  MPI_Comm_create_keyval(MPI_COMM_NULL_COPY_FN, leave, &key, nullptr);
  MPI_Comm_set_attr(MPI_COMM_SELF, key, nullptr);
}

}  // namespace

void start_mpi() {
  if (is_finalised()) refuse("MPI has been finalised");
  int started = 0;
  MPI_Initialized(&started);
  if (started != 0) return;
  // What MPI_Init adds would make a child take itself for this process.
  const Environment before = current_environment();
  prepare_start_alone();
  int provided = 0;
  MPI_Init_thread(nullptr, nullptr, MPI_THREAD_SERIALIZED, &provided);
  owns_mpi = true;
  restore_environment(before);
}

void finish_mpi(bool has_failed) {
  if (owns_mpi && !is_finalised() && (!has_failed || world_size() == 1)) MPI_Finalize();
}

void require_all_processes(MPI_Comm comm) {
  if (is_finalised()) refuse("MPI has been finalised");
  int relation = MPI_UNEQUAL;
  MPI_Comm_compare(comm, MPI_COMM_WORLD, &relation);
  if (relation == MPI_UNEQUAL || world_size() == 1) return;
  if (roll == MPI_COMM_NULL) {
    MPI_Comm_dup(comm, &roll);
    MPI_Comm_set_errhandler(roll, MPI_ERRORS_ARE_FATAL);
    leave_roll_at_finalisation();
  }
  call_roll(false);
  if (absent_rank < 0) return;
  throw Error(Error::Kind::internal,
              fmt::format("process {} has ended, but all processes must make the same calls", absent_rank));
}

}  // namespace htwave
