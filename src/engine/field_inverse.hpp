#pragma once

#include "engine/local_problem.hpp"

namespace htwave {

/// The cheap preconditioner of a site: the operator's own diagonal, with the functions outside changed to those of
/// their mean field. If that field is not symmetric, they are its Schur vectors, and its triangle is kept too. So it is
/// exact for the derivative in time.
class FieldInverse {
 public:
  explicit FieldInverse(const Site& site);

  Matrix operator()(const Matrix& loads) const;
  /// For the function outside that has the least energy.
  [[nodiscard]] Matrix smoothed(Matrix functionals) const;

 private:
  [[nodiscard]] Matrix substituted(const Matrix& loads) const;

  Matrix columns_;
  Matrix triangle_;  // empty for a symmetric operator
  Matrix diagonal_;  // a row for each function outside
};

}  // namespace htwave
