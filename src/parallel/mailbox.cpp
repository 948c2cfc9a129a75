#include "parallel/mailbox.hpp"

#include <algorithm>

#include "core/counters.hpp"
#include "parallel/pieces.hpp"
#include "parallel/shared_stop.hpp"

namespace htwave {

void Mailbox::send(std::vector<double> numbers, int destination, int tag) {
  const std::size_t bytes = numbers.size() * sizeof(double);
  const Header header{numbers.size(), counters().critical_flops, counters().critical_messages + 1,
                      counters().critical_bytes + static_cast<double>(bytes)};
  std::vector<MPI_Request> requests(1 + piece_count(bytes));
  Letter& letter = pending_.emplace_back(Letter{header, std::move(numbers), std::move(requests)});
  MPI_Request* request = letter.requests.data();
  const auto post = [&](const void* data, int count) {
    MPI_Isend(data, count, MPI_BYTE, destination, tag, comm_->handle(), request++);
  };
  post(&letter.header, sizeof header);
  in_pieces(std::span(letter.numbers), post);
  count_message(bytes);
}

std::vector<double> Mailbox::receive(int source, int tag) const {
  const PhaseTimer timer(Phase::waiting);
  Header header;
  MPI_Request request = MPI_REQUEST_NULL;
  MPI_Irecv(&header, sizeof header, MPI_BYTE, source, tag, comm_->handle(), &request);
  wait_for(request);
  Counters& mine = counters();
  mine.critical_flops = std::max(mine.critical_flops, header.critical_flops);
  mine.critical_messages = std::max(mine.critical_messages, header.critical_messages);
  mine.critical_bytes = std::max(mine.critical_bytes, header.critical_bytes);
  std::vector<double> numbers;
  if (const auto failure = receive_pieces(numbers, header.count, source, tag, *comm_)) throw Error(*failure);
  return numbers;
}

void Mailbox::poll() {
  pending_.remove_if([](Letter& letter) {
    int done = 0;
    MPI_Testall(static_cast<int>(letter.requests.size()), letter.requests.data(), &done, MPI_STATUSES_IGNORE);
    return done != 0;
  });
}

void Mailbox::flush() {
  if (pending_.empty()) return;
  const PhaseTimer timer(Phase::waiting);
  for (Letter& letter : pending_) std::ranges::for_each(letter.requests, wait_for);
  pending_.clear();
}

}  // namespace htwave
