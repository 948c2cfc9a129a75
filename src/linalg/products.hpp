#pragma once

#include "linalg/matrix.hpp"

namespace htwave {

/// A matrix or its transpose, as a factor of a product.
struct Operand {
  Operand(View matrix, bool flip = false) : view(matrix), flipped(flip) {}
  Operand(MutableView matrix) : view(matrix) {}
  Operand(const Matrix& matrix) : view(matrix) {}
  [[nodiscard]] Size rows() const { return flipped ? view.columns : view.rows; }
  [[nodiscard]] Size columns() const { return flipped ? view.rows : view.columns; }

  View view;
  bool flipped = false;
};

[[nodiscard]] inline Operand transpose(View a) { return {a, true}; }

/// c = alpha a b + beta c
void multiply(Operand a, Operand b, MutableView c, double alpha = 1, double beta = 0);
[[nodiscard]] Matrix product(Operand a, Operand b);
/// a' a
[[nodiscard]] Matrix gram(View a);

}  // namespace htwave
