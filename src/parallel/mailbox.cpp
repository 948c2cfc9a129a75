#include "parallel/mailbox.hpp"

#include <algorithm>

#include "core/counters.hpp"

namespace htwave {
namespace {

/// A message ends with the length of the longest chain of work that led to it.
std::array<double*, 3> critical_path() {
  return {&counters().critical_bytes, &counters().critical_messages, &counters().critical_flops};
}

}  // namespace

void Mailbox::send(std::vector<double> numbers, int destination, int tag) {
  const std::size_t bytes = numbers.size() * sizeof(double);
  count_message(bytes);
  numbers.insert(numbers.end(), {counters().critical_flops, counters().critical_messages + 1,
                                 counters().critical_bytes + static_cast<double>(bytes)});
  Letter& letter = pending_.emplace_back(Letter{std::move(numbers)});
  MPI_Isend(letter.numbers.data(), static_cast<int>(letter.numbers.size()), MPI_DOUBLE, destination, tag,
            comm_->handle(), &letter.request);
}

std::vector<double> Mailbox::receive(int source, int tag) const {
  const PhaseTimer timer(Phase::waiting);
  MPI_Status status;
  MPI_Probe(source, tag, comm_->handle(), &status);
  int count = 0;
  MPI_Get_count(&status, MPI_DOUBLE, &count);
  std::vector<double> numbers(count);
  MPI_Recv(numbers.data(), count, MPI_DOUBLE, source, tag, comm_->handle(), MPI_STATUS_IGNORE);
  for (double* length : critical_path()) {
    *length = std::max(*length, numbers.back());
    numbers.pop_back();
  }
  return numbers;
}

void Mailbox::poll() {
  pending_.remove_if([](Letter& letter) {
    int done = 0;
    MPI_Test(&letter.request, &done, MPI_STATUS_IGNORE);
    return done != 0;
  });
}

void Mailbox::flush() {
  if (pending_.empty()) return;
  const PhaseTimer timer(Phase::waiting);
  for (Letter& letter : pending_) MPI_Wait(&letter.request, MPI_STATUS_IGNORE);
  pending_.clear();
}

}  // namespace htwave
