// The compiler's vector types, for kernels that are written once and inlined into a function for each instruction set.
#pragma once

#include <cmath>

#include "linalg/matrix.hpp"

namespace htwave {

/// A vector that may lie at any address of a double. Only a packed member keeps that property through a reference:
/// Clang drops the alignment of a type alias.
template <Size width>
struct [[gnu::packed, gnu::may_alias]] Lanes {
  using Type [[gnu::vector_size(width * sizeof(double))]] = double;
  Type all;

  [[gnu::always_inline]] static const Lanes& at(const double* first) { return *reinterpret_cast<const Lanes*>(first); }
  [[gnu::always_inline]] static Lanes& at(double* first) { return *reinterpret_cast<Lanes*>(first); }
};

/// Within a matrix of moderate size, a vector counts as zero if its squares add up to less.
inline constexpr double vanishing_square = 1e-280;

/// For a vector (alpha, x) of norm |beta|, the matrix I - t v v' with v = (head, x) reflects it to (beta, 0). It is the
/// identity if x vanishes.
struct Reflection {
  [[gnu::always_inline]] Reflection(double alpha, double squared_rest) : beta(alpha) {
    if (squared_rest < vanishing_square) return;
    beta = -std::copysign(std::sqrt(square(alpha) + squared_rest), alpha);
    head = alpha - beta;
    t = -1 / (beta * head);
  }

  double beta;
  double head = 0;
  double t = 0;
};

}  // namespace htwave
