#pragma once

#include "linalg/matrix.hpp"

namespace htwave {

/// The first steps of Cholesky's factorisation of a symmetric matrix, which eliminate its leading unknowns.
class PartialCholesky {
 public:
  PartialCholesky(Matrix symmetric, Size count);

  /// Whether the leading block is positive definite. If not, the other members must not be called.
  [[nodiscard]] bool succeeded() const { return succeeded_; }
  /// The Schur complement, on the other unknowns.
  [[nodiscard]] View rest() const;
  /// The same, which is then no longer held here.
  [[nodiscard]] Matrix take_rest();
  /// Eliminates the leading entries of a right-hand side. The others become the right-hand side for rest().
  void forwards(std::span<double> side) const;
  /// After that, given the other unknowns, replaces the leading entries by theirs.
  void backwards(std::span<double> unknowns) const;

 private:
  Matrix factor_;
  Size count_;
  bool succeeded_ = true;
};

}  // namespace htwave
