#pragma once

#include "linalg/matrix.hpp"

namespace htwave {

/// As PartialCholesky, for any square matrix. It pivots within the leading block.
class PartialLu {
 public:
  PartialLu(const Matrix& square, Size count);

  /// Whether the leading block is regular. If not, the other members must not be called.
  [[nodiscard]] bool succeeded() const { return succeeded_; }
  [[nodiscard]] View rest() const { return rest_; }
  void forwards(std::span<double> side) const;
  void backwards(std::span<double> unknowns) const;

 private:
  /// Replaces each row by the leading block's inverse times it.
  void solve(MutableView rows) const;

  Matrix factors_;
  std::vector<int> pivots_;
  Matrix below_;
  Matrix solved_;  // a row for each of the other columns
  Matrix rest_;
  bool succeeded_ = true;
};

}  // namespace htwave
