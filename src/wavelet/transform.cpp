#include "wavelet/transform.hpp"

#include <algorithm>

namespace htwave {

Piecewise synthesise(const Basis& basis, const IndexSet& set, View coefficients, int derivative) {
  CellTree tree(coefficients.columns);
  for (Size i = 0; i < std::ssize(set); ++i) {
    const Wavelet wavelet = Wavelet::from_index(set[i]);
    const View quarters = basis.shapes(wavelet.level < 0, derivative).at_depth[2];
    for (const Basis::Part& part : basis.parts(wavelet)) {
      const double factor = std::ldexp(part.factor, derivative * part.cell.level);
      for (Size quarter = 0; quarter < 4; ++quarter) {
        const MutableView block =
            tree.block(tree.reach({part.cell.level + 2, 4 * part.cell.position + quarter}, false));
        for (Size m = 0; m < order; ++m) {
          add(factor * quarters(part.row, quarter * order + m), coefficients.row_range(i, 1), block.row_range(m, 1));
        }
      }
    }
  }
  return std::move(tree).flatten();
}

Moments::Moments(const Basis& basis, const Piecewise& f, int derivative)
    : basis_(&basis), derivative_(derivative), columns_(f.columns()), tree_(f.columns()) {
  for (Size i = 0; i < std::ssize(f.mesh); ++i) copy(f.on(i), tree_.block(tree_.reach(f.mesh[i], false)));
  std::vector<Cell> cells(tree_.size());
  for (Size node = 0; node < tree_.size(); ++node) {
    rough_.push_back(tree_.first_child(node) >= 0);
    if (!rough_.back()) continue;
    rough_cells_.push_back(cells[node]);
    for (int side = 0; side < 2; ++side) cells[tree_.first_child(node) + side] = cells[node].half(side);
  }
  for (Size node = tree_.size() - 1; node >= 0; --node) {
    for (int side = 0; side < 2 && rough_[node]; ++side) {
      accumulate(legendre_maps().from_half[side], tree_.block(tree_.first_child(node) + side), tree_.block(node));
    }
  }
}

void Moments::integrate(const Shapes& shapes, Size node, int depth, Size part, MutableView target) {
  if (depth < 2 && node < std::ssize(rough_) && rough_[node]) {
    for (int side = 0; side < 2; ++side)
      integrate(shapes, tree_.first_child(node) + side, depth + 1, 2 * part + side, target);
  } else {
    accumulate(shapes.at_depth[depth].view().column_range(part * order, order), tree_.block(node), target);
  }
}

const Matrix& Moments::on_cell(const Cell& cell, bool coarsest) {
  Matrix& integrals = known_[coarsest ? 0 : (std::int64_t{1} << cell.level) + cell.position];
  if (integrals.rows() == 0) {
    const Shapes& shapes = basis_->shapes(coarsest, derivative_);
    integrals = Matrix(shapes.at_depth[0].rows(), columns_);
    integrate(shapes, tree_.reach(cell, true), 0, 0, integrals.view());
  }
  return integrals;
}

void Moments::add_to(const IndexSet& set, MutableView target) {
  for (Size i = 0; i < std::ssize(set); ++i) {
    const Wavelet wavelet = Wavelet::from_index(set[i]);
    for (const Basis::Part& part : basis_->parts(wavelet)) {
      add(std::ldexp(part.factor, derivative_ * part.cell.level),
          on_cell(part.cell, wavelet.level < 0).view().row_range(part.row, 1), target.row_range(i, 1));
    }
  }
}

IndexSet wavelets_over(const Basis& basis, const std::vector<Cell>& cells) {
  IndexSet set = basis.up_to(0);
  for (const Cell& cell : cells) {
    basis.append_group(cell, true, set);
    basis.append_group(cell, false, set);
    basis.append_group({cell.level, cell.position + 1}, true, set);
  }
  normalise(set);
  return set;
}

void normalise(IndexSet& set) {
  std::ranges::sort(set);
  set.erase(std::unique(set.begin(), set.end()), set.end());
}

}  // namespace htwave
