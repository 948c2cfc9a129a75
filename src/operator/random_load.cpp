#include "operator/random_load.hpp"

#include "function/moments.hpp"
#include "operator/load_parts.hpp"
#include "tensor/hsvd.hpp"

namespace htwave {
namespace {

/// The constants that the functions of a parameter are, without the root of its density, which g brings.
Cellwise as_constants(const Operator& op, int coordinate, const Cellwise& f) {
  return {f.grid.whole(), 1, mean_row(f, op.coordinate(coordinate).distribution)};
}

/// The index of the diagonal runs fastest.
Matrix times_diagonal(const Matrix& a, const Vector& diagonal) {
  const Size size = std::ssize(diagonal);
  Matrix result(a.rows() * size, a.columns() * size);
  for (Size row = 0; row < result.rows(); ++row) {
    for (Size k = 0; k < a.columns(); ++k) result(row, k * size + row % size) = a(row / size, k) * diagonal[row % size];
  }
  return result;
}

/// g is in the bases of its singular vectors, and `sigma` has its singular values.
LoadPart part_times(const Operator& op, const LoadPart& part, const CellTensor& g, const std::vector<Vector>& sigma) {
  const Tree& tree = op.tree();
  CellTensor constants(part.transfers);
  tree.each_leaf([&](int node, int i) {
    Cellwise all = Cellwise::zero(op.span(i).grid(), 1, part.transfers[node].rank());
    for (Size first = 0; const LoadColumns& block : part.leaves[node]) {
      const Cellwise& own = block.on_grid.plain;
      if (i >= op.dim())
        copy(as_constants(op, i, own).coefficients, all.coefficients.view().column_range(first, own.columns()));
      first += own.columns();
    }
    constants.set_leaf(node, std::move(all));
  });
  const CellTensor whole = pointwise_product(g, constants);
  LoadPart result{whole.tensor, part.leaves};
  tree.each_leaf([&](int node, int i) {
    const Cellwise products = whole.leaf(node);
    result.transfers[node] = {.values = Matrix(0, products.columns())};
    for (Size first = 0; LoadColumns & block : result.leaves[node]) {
      auto& [plain, flux] = block.on_grid;
      if (i < op.dim()) {
        for (Cellwise* own : {&plain, &flux}) scale(own->coefficients.view(), g.tensor[node].values(0, 0));
        continue;
      }
      const Size count = plain.columns() * g.tensor[node].rank();
      plain = {products.grid, products.terms, Matrix(products.coefficients.view().column_range(first, count))};
      flux = Cellwise::zero(products.grid, 0, count);
      block.mixing = times_diagonal(block.mixing, sigma[node]);
      first += count;
    }
  });
  return result;
}

/// By how much g enlarges the dual norm of a load that does not depend on the parameters.
double dual_growth(const Operator& op, const CellTensor& g) {
  const auto size_of = [&](const CellTensor& f) {
    FunctionTensor own(op.tree());
    static_cast<CellTensor&>(own) = f;
    return stored_part(op, own).size;
  };
  return size_of(g) / size_of(unit_function(op, op.tree()));
}

}  // namespace

CellTensor unit_function(const Operator& op, const Tree& tree) {
  CellTensor one = constant_function(
      tree, [&](int node) { return op.span(tree[node].begin).grid(); }, 1);
  tree.each_leaf([&](int node, int i) {
    if (i >= op.dim()) one.set_leaf(node, times_root(one.leaf(node), op.coordinate(i).distribution));
  });
  return one;
}

// The load's error does not depend on the parameters either, so its norm is multiplied by that of g.
Load times_random_factor(const Operator& op, const Load& load, const CellTensor& g) {
  Hsvd decomposed = hsvd(orthogonalise(BlockTensor(g.tensor)));
  CellTensor factor(std::move(decomposed.tensor));
  factor.grids = g.grids;
  const double growth = dual_growth(op, factor);
  Load result{.parts = {},
              .exponent = load.exponent,
              .error = growth * load.error,
              .rigour = load.rigour,
              .size = growth * load.size,
              .lifting = load.lifting,
              .suits_wavelets = false};
  if (!result.lifting) {
    for (const LoadPart& part : load.parts) result.parts.push_back(part_times(op, part, factor, decomposed.sigma));
    return result;
  }
  CellTensor& test = result.lifting->function;
  op.tree().each_leaf([&](int node, int i) {
    if (i >= op.dim()) test.set_leaf(node, as_constants(op, i, test.leaf(node)));
  });
  test = pointwise_product(factor, test);
  if (!load.parts.empty()) result.parts.push_back(lifted_part(op, *result.lifting));
  return result;
}

}  // namespace htwave
