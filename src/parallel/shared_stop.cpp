#include "parallel/shared_stop.hpp"

#include <utility>

#include "core/counters.hpp"
#include "core/watch.hpp"

namespace htwave {
namespace {

constexpr double listening_seconds = 0.02;  // between two looks for a message

thread_local SharedStop* current_stop = nullptr;

}  // namespace

SharedStop::SharedStop(const Communicator& comm, std::function<bool()> own)
    : own_(std::move(own)), outer_(std::exchange(current_stop, this)) {
  if (comm.size() > 1) line_.emplace(comm.handle());
}

SharedStop::~SharedStop() { current_stop = outer_; }

SharedStop* SharedStop::current() { return current_stop; }

bool SharedStop::is_requested() {
  if (is_requested_) return true;
  is_requested_ = has_told_ = own_();
  if (!line_) return is_requested_;
  for (int rank = 0; has_told_ && rank < line_->size(); ++rank) {
    MPI_Request request = MPI_REQUEST_NULL;
    MPI_Isend(nullptr, 0, MPI_BYTE, rank, 0, line_->handle(), &request);
    MPI_Request_free(&request);
  }
  if (has_told_ || now() < next_listening_) return is_requested_;
  next_listening_ = now() + listening_seconds;
  int has_heard = 0;
  MPI_Iprobe(MPI_ANY_SOURCE, 0, line_->handle(), &has_heard, MPI_STATUS_IGNORE);
  return is_requested_ = has_heard != 0;
}

void SharedStop::settle() {
  if (!line_) return;
  int requests = has_told_ ? 1 : 0;
  MPI_Allreduce(MPI_IN_PLACE, &requests, 1, MPI_INT, MPI_SUM, line_->handle());
  for (; requests > 0; --requests)
    MPI_Recv(nullptr, 0, MPI_BYTE, MPI_ANY_SOURCE, 0, line_->handle(), MPI_STATUS_IGNORE);
  line_.reset();
}

void wait_for(MPI_Request& request) {
  for (int is_done = 0; MPI_Test(&request, &is_done, MPI_STATUS_IGNORE), is_done == 0;) {
    if (poll_heartbeat() && current_stop != nullptr) static_cast<void>(current_stop->is_requested());
  }
}

}  // namespace htwave
