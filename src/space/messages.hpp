// Matrices and piecewise polynomials as plain numbers, which processes can exchange.
#pragma once

#include "parallel/decisions.hpp"
#include "space/cellwise.hpp"
#include "tensor/tree.hpp"

namespace htwave {

void append_message(const Message& message, Vector& numbers);
[[nodiscard]] Message read_message(NumberReader& reader);
/// As decided().
[[nodiscard]] Message decided_message(const std::function<Message()>& compute);

/// It keeps all digits of the breaks.
[[nodiscard]] Matrix grid_matrix(const Grid& grid);
[[nodiscard]] Grid grid_from(const Matrix& matrix);
/// From a grid_matrix() and the coefficients.
[[nodiscard]] Cellwise cellwise_from(const Matrix& grid, Matrix coefficients);

/// What `work` returns for each node on its owner, on every process. Collective.
[[nodiscard]] std::vector<Message> gather_messages(const Tree& tree, const std::function<Message(int node)>& work);
/// Deals the items out to the processes, from the coordinator on, and gives all results to all of them. `work` must not
/// communicate. Collective.
[[nodiscard]] std::vector<Message> share_work(const Communicator& comm, Size items,
                                              const std::function<Message(Size item)>& work);
/// The same for a single item.
[[nodiscard]] Message from_coordinator(const Communicator& comm, const std::function<Message()>& work);

}  // namespace htwave
