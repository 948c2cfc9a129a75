#pragma once

#include "operator/load.hpp"
#include "space/cell_tensor.hpp"

namespace htwave {

/// The functional A v - g, with the fitted data, as a tensor whose leaves can be had on any grid.
/// It refers to all that it is made of.
class Residual {
 public:
  enum class Terms { all, beyond_reference };

  /// Without a function it is -g, and with an empty load it is A v.
  Residual(const Operator& op, const Load& load, const CellTensor* v, Terms terms = Terms::all)
      : op_(&op), load_(&load), v_(v), terms_(terms) {}

  /// The columns of a leaf, those of A v first, projected on polynomials with `terms` coefficients. The flux has one
  /// more.
  [[nodiscard]] Functionals columns(int node, const Grid& grid, Size terms) const;
  /// The grid and the number of terms with which that loses nothing, except of columns that may be projected.
  [[nodiscard]] std::pair<Grid, Size> exact_space(int node) const;
  /// With the rows that `rows(node)` makes of a leaf's columns. Collective.
  [[nodiscard]] BlockTensor tensor(const std::function<Matrix(int node)>& rows) const;
  /// The values of a leaf's columns for some continuous functions, with a row for each of these.
  [[nodiscard]] Matrix values_for(int node, const Cellwise& tests) const;
  /// The value for a continuous test function. Collective.
  [[nodiscard]] double at(const CellTensor& test) const;

 private:
  [[nodiscard]] Size operator_columns(int node) const;

  const Operator* op_;
  const Load* load_;
  const CellTensor* v_;
  Terms terms_;
};

/// Collective.
[[nodiscard]] CellTensor zero_function(const Operator& op);

/// Where the coefficients of a leaf jump, in increasing order.
[[nodiscard]] std::vector<Position> inner_jumps(const Operator& op, int node);
/// A leaf's side, with breaks where its coefficients jump, and where its stiffness changes by many orders.
[[nodiscard]] Grid break_grid(const Operator& op, int node);

/// A leaf's functions with their derivatives.
[[nodiscard]] Continuous with_slopes(Cellwise values);
[[nodiscard]] Continuous with_slopes(const Cellwise& values, const Grid& finer);

}  // namespace htwave
