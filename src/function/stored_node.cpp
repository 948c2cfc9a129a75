#include "function/stored_node.hpp"

#include <cmath>

#include "basis/legendre.hpp"

namespace htwave {
namespace {

/// From orthonormal to classical coefficients on a cell.
double classical_factor(double width, Size degree) { return legendre_peak(degree) / std::sqrt(width); }

}  // namespace

StoredNode store_leaf(const Cellwise& f) {
  StoredNode leaf{{f.grid.cells(), f.terms, f.columns()}, {}, {f.grid.breaks.begin(), f.grid.breaks.end()}};
  leaf.values.reserve(f.coefficients.size());
  for (Size row = 0; row < f.coefficients.rows(); ++row) {
    const double factor = classical_factor(f.grid.width(row / f.terms), row % f.terms);
    for (const double coefficient : f.coefficients.row(row)) leaf.values.push_back(factor * coefficient);
  }
  return leaf;
}

Cellwise stored_leaf(const StoredNode& leaf) {
  const auto [cells, terms, columns] = leaf.shape;
  Cellwise f{{{leaf.breaks.begin(), leaf.breaks.end()}},
             terms,
             Matrix(View{leaf.values.data(), cells * terms, columns, columns})};
  for (Size row = 0; row < f.coefficients.rows(); ++row)
    scale(f.coefficients.view().row_range(row, 1), 1 / classical_factor(f.grid.width(row / f.terms), row % f.terms));
  return f;
}

StoredNode store_transfer(const TensorNode& node) {
  return {{node.first_rank, node.second_rank, node.rank()}, {node.values.values().begin(), node.values.values().end()}};
}

TensorNode stored_transfer(const StoredNode& node) {
  const auto [first_rank, second_rank, rank] = node.shape;
  return {Matrix(View{node.values.data(), first_rank * second_rank, rank, rank}), first_rank, second_rank};
}

}  // namespace htwave
