#include "parallel/pieces.hpp"

#include <array>

namespace htwave {

void discard_pieces(std::size_t bytes, int source, int tag, const Communicator& comm) {
  static std::array<std::byte, piece_bytes> sink;  // never read
  for (std::size_t piece = 0; piece < piece_count(bytes); ++piece) {
    MPI_Recv(sink.data(), piece_bytes, MPI_BYTE, source, tag, comm.handle(), MPI_STATUS_IGNORE);
  }
}

}  // namespace htwave
