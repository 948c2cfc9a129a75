#include "evaluation/node_values.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "linalg/products.hpp"

namespace htwave {
namespace {

void add_multiple(double factor, const double* source, std::span<double> target) {
  for (std::size_t q = 0; q < target.size(); ++q) target[q] += factor * source[q];
}

}  // namespace

View array_of(const StoredNode& node) {
  return {node.values.data(), node.shape[0] * node.shape[1], node.shape[2], node.shape[2]};
}

int normalise(std::span<double> numbers) {
  const double largest = largest_magnitude(View{numbers.data(), 1, std::ssize(numbers), std::ssize(numbers)});
  int exponent = 0;
  std::frexp(largest, &exponent);
  exponent = std::clamp(exponent, -1020, 1020);
  const double factor = std::ldexp(1.0, -exponent);
  for (double& x : numbers) x *= factor;
  return exponent;
}

Matrix leaf_functions(const Vector& breaks, View legendre, View x, bool derivatives) {
  const Size terms = legendre.rows / (std::ssize(breaks) - 1);
  Matrix result(x.rows, legendre.columns);
  for (Size p = 0; p < x.rows; ++p) {
    const auto right = std::upper_bound(breaks.begin() + 1, breaks.end() - 1, x(p, 0));
    const double a = right[-1];
    const double b = right[0];
    const double t = ((x(p, 0) - a) - (b - x(p, 0))) / (b - a);
    const Size first_row = (right - breaks.begin() - 1) * terms;
    double value = 1;  // P_m(t), P_(m-1)(t) and P_m'(t)
    double previous = 0;
    double slope = 0;
    for (Size m = 0; m < terms; ++m) {
      add_multiple(derivatives ? 2 * slope / (b - a) : value, &legendre(first_row + m, 0), result.row(p));
      const auto next = static_cast<double>(m + 1);
      slope = next * value + t * slope;
      previous = std::exchange(value, ((2 * next - 1) * t * value - (next - 1) * previous) * (1 / next));
    }
  }
  return result;
}

Matrix leaf_integrals(const Vector& breaks, View legendre) {
  const Size cells = std::ssize(breaks) - 1;
  Matrix result(1, legendre.columns);
  for (Size c = 0; c < cells; ++c) {
    add_multiple(breaks[c + 1] - breaks[c], &legendre(c * (legendre.rows / cells), 0), result.row(0));
  }
  return result;
}

Matrix left_products(View vectors, View blocks) {
  Matrix result(blocks.rows, blocks.columns / vectors.columns);
  for (Size p = 0; p < blocks.rows; ++p) {
    for (Size s = 0; s < vectors.columns; ++s) {
      add_multiple(vectors(p, s), &blocks(p, s * result.columns()), result.row(p));
    }
  }
  return result;
}

Matrix right_products(View blocks, View vectors) {
  Matrix result = Matrix::uninitialised(blocks.rows, blocks.columns / vectors.columns);
  for (Size p = 0; p < blocks.rows; ++p) {
    for (Size s = 0; s < result.columns(); ++s) {
      result(p, s) = dot(blocks.row(p).subspan(s * vectors.columns, vectors.columns), vectors.row(p));
    }
  }
  return result;
}

Matrix contract_first(View first, View transfer) {
  return product(first, transfer.reshaped(first.columns, transfer.rows / first.columns * transfer.columns));
}

Matrix contract_second(View second, View transfer) {
  const Size rows = transfer.rows / second.columns;
  const View repeated{second.data, rows, second.columns, 0};
  return left_products(repeated, transfer.reshaped(rows, second.columns * transfer.columns));
}

Matrix inner_functions(View first, View second, View transfer) {
  return left_products(second, contract_first(first, transfer));
}

}  // namespace htwave
