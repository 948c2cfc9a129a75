// Fast transforms between wavelet coefficients on sparse index sets and piecewise polynomials.
#pragma once

#include <unordered_map>

#include "basis/piecewise.hpp"
#include "wavelet/basis.hpp"

namespace htwave {

/// The functions with the given columns of wavelet coefficients, or their first derivatives.
[[nodiscard]] Piecewise synthesise(const Basis& basis, const IndexSet& set, View coefficients, int derivative = 0);

/// Integrals of piecewise polynomials against wavelets, or against their first derivatives, on demand.
class Moments {
 public:
  Moments(const Basis& basis, const Piecewise& f, int derivative);

  /// Adds to each row of `target` the integrals against that wavelet of `set`.
  void add_to(const IndexSet& set, MutableView target);
  /// The cells that have a knot inside.
  [[nodiscard]] const std::vector<Cell>& rough_cells() const { return rough_cells_; }

 private:
  void integrate(const Shapes& shapes, Size node, int depth, Size part, MutableView target);
  const Matrix& on_cell(const Cell& cell, bool coarsest);

  const Basis* basis_;
  int derivative_;
  Size columns_;
  CellTree tree_;            // the L2 projection of f on each cell
  std::vector<bool> rough_;  // for the nodes above and on the mesh
  std::vector<Cell> rough_cells_;
  std::unordered_map<std::int64_t, Matrix> known_;
};

/// All wavelets whose support has one of these cells inside, and the coarsest functions.
[[nodiscard]] IndexSet wavelets_over(const Basis& basis, const std::vector<Cell>& cells);
/// Sorts and removes repetitions.
void normalise(IndexSet& set);

}  // namespace htwave
