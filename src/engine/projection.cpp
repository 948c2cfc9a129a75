#include "engine/projection.hpp"

#include <cmath>

#include "linalg/products.hpp"
#include "tensor/htensor.hpp"

namespace htwave {

void Projection::append_to(Message& message) && {
  message.push_back(std::move(reference));
  message.push_back(std::move(load));
  message.push_back(row_matrix(sizes));
  std::ranges::move(states, std::back_inserter(message));
}

Projection Projection::take_from(Message& message, Size own) {
  const auto first = std::make_move_iterator(message.begin() + own);
  const std::span<const double> sizes = message[own + 2].values();
  Projection taken{
      {first + 3, std::make_move_iterator(message.end())}, first[0], first[1], {sizes.begin(), sizes.end()}};
  message.resize(own);
  return taken;
}

void Projection::rotate(View rows) {
  const Matrix columns = transposed(rows);
  for (Matrix& state : states) {
    if (state.size() > 0) state = product(product(rows, state), columns);
  }
  reference = product(product(rows, reference), columns);
  if (load.size() > 0) load = product(rows, load);
}

Matrix projected_sum(View first, View second, View basis) {
  Matrix image = transform_second(basis, second);
  const Size width = second.rows * basis.columns;
  multiply(first, basis.reshaped(first.rows, width), image.view().reshaped(first.rows, width), 1, 1);
  return product(transpose(basis), image);
}

Vector combined_sizes(const std::vector<TreeOperator::Entry>& core, std::array<int, 3> roles, const Vector& first,
                      const Vector& second, Size count) {
  Vector sizes(count);
  for (const auto& [state, value] : core) {
    double& size = sizes[state.at(roles[2])];
    size = std::hypot(size, value * first[state.at(roles[0])] * second[state.at(roles[1])]);
  }
  return sizes;
}

Vector means(std::span<const Matrix> states, View factor) {
  Matrix density = gram(factor);
  if (!std::isnormal(trace(density))) density = Matrix::identity(density.rows());
  scale(density.view(), 1 / trace(density));
  Vector result;
  for (const Matrix& state : states) result.push_back(state.size() == 0 ? 1 : dot(state.values(), density.values()));
  return result;
}

Eigenpairs mean_field(std::span<const Matrix> states, const Vector& partner_means, View factor) {
  Matrix sum(factor.columns, factor.columns);
  for (std::size_t state = 0; state < states.size(); ++state) {
    if (states[state].size() > 0) add(partner_means[state] / 2, states[state], sum.view());
  }
  add(1, transposed(sum), sum.view());
  Eigenpairs pairs = eigenpairs(sum);
  const double mean = means(std::span(&sum, 1), factor)[0];
  for (double& value : pairs.values) value -= mean;
  return pairs;
}

}  // namespace htwave
