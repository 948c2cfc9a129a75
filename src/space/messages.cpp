#include "space/messages.hpp"

namespace htwave {

void append_message(const Message& message, Vector& numbers) {
  numbers.push_back(static_cast<double>(message.size()));
  for (const Matrix& matrix : message) {
    numbers.insert(numbers.end(), {static_cast<double>(matrix.rows()), static_cast<double>(matrix.columns())});
    numbers.insert(numbers.end(), matrix.values().begin(), matrix.values().end());
  }
}

Message read_message(NumberReader& reader) {
  Message message(reader.count());
  for (Matrix& matrix : message) {
    const auto rows = static_cast<Size>(reader.count());
    const auto columns = static_cast<Size>(reader.count());
    matrix = Matrix(View{reader.numbers(rows * columns).data(), rows, columns, columns});
  }
  return message;
}

Message decided_message(const std::function<Message()>& compute) {
  const Vector numbers = decided([&] {
    Vector own;
    append_message(compute(), own);
    return own;
  });
  NumberReader reader(numbers);
  return read_message(reader);
}

Matrix grid_matrix(const Grid& grid) {
  Matrix matrix(std::ssize(grid.breaks), 2);
  for (Size k = 0; k < matrix.rows(); ++k) {
    matrix(k, 0) = static_cast<double>(grid.breaks[k]);
    matrix(k, 1) = static_cast<double>(grid.breaks[k] - matrix(k, 0));
  }
  return matrix;
}

Grid grid_from(const Matrix& matrix) {
  Grid grid;
  for (Size k = 0; k < matrix.rows(); ++k) grid.breaks.push_back(static_cast<Position>(matrix(k, 0)) + matrix(k, 1));
  return grid;
}

Cellwise cellwise_from(const Matrix& grid, Matrix coefficients) {
  const Size terms = coefficients.rows() / (grid.rows() - 1);
  return {grid_from(grid), terms, std::move(coefficients)};
}

std::vector<Message> gather_messages(const Tree& tree, const std::function<Message(int)>& work) {
  const std::vector<Vector> all = tree.gather([&](int node) {
    Vector numbers;
    append_message(work(node), numbers);
    return numbers;
  });
  std::vector<Message> messages;
  tree.comm().together([&] {
    for (const Vector& numbers : all) {
      NumberReader reader(numbers);
      messages.push_back(read_message(reader));
    }
  });
  return messages;
}

std::vector<Message> share_work(const Communicator& comm, Size items, const std::function<Message(Size)>& work) {
  std::vector<Message> results;
  Vector numbers;
  comm.together([&] {
    results.resize(items);
    for (Size item = comm.rank(); item < items; item += comm.size()) {
      if (comm.size() == 1) {
        results[item] = work(item);
      } else {
        append_message(work(item), numbers);
      }
    }
  });
  if (comm.size() == 1) return results;
  numbers = comm.gather(numbers);
  comm.together([&] {
    NumberReader reader(numbers);
    for (int rank = 0; rank < comm.size(); ++rank) {
      for (Size item = rank; item < items; item += comm.size()) results[item] = read_message(reader);
    }
  });
  return results;
}

Message from_coordinator(const Communicator& comm, const std::function<Message()>& work) {
  return std::move(share_work(comm, 1, [&](Size) { return work(); })[0]);
}

}  // namespace htwave
