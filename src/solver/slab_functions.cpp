#include "solver/slab_functions.hpp"

#include "basis/legendre.hpp"
#include "core/counters.hpp"
#include "linalg/products.hpp"
#include "operator/slab_start.hpp"
#include "space/projection.hpp"

namespace htwave {
namespace {

constexpr int top_node = 1;
/// Over the rates of a slab. In a mode of such an energy even the rounding of the start is better left as a jump.
constexpr double noisy_stiffness = 1e5;

/// Pairs the functions of its children one by one.
TensorNode pairing_root(Size rank) {
  TensorNode root{Matrix::identity(rank), rank, rank};
  root.values.reshape(rank * rank, 1);
  return root;
}

/// The top node's array for these combinations of the functions of time, which are its columns.
Matrix top_array(const HTensor& v, View in_time) {
  return product(v[top_node].values, product(v[0].values.view().reshaped(v[0].first_rank, v[0].second_rank), in_time));
}

/// Radau's polynomial of one degree more, which is 1 at the start and 0 at the end, as a row.
Matrix radau_polynomial(Size degree) {
  Matrix row(1, degree + 2);
  for (const Size k : {degree, degree + 1}) row(0, k) = (k % 2 == 0 ? 0.5 : -0.5) / legendre_peak(k);
  return row;
}

}  // namespace

CellTensor constant_in_time(const CellTensor& v, const Tree& slab, const Span& span, Size terms) {
  CellTensor result{HTensor(slab)};
  slab.each_node([&](int node) {
    if (node == 0) {
      result.tensor[0] = pairing_root(terms);
    } else if (node == slab.size() - 1) {
      result.set_leaf(node, {span.grid(), terms, Matrix::identity(terms)});
    } else {
      TensorNode& own = result.tensor[node] = v.tensor[node - 1];
      result.grids[node] = v.grids[node - 1];
      if (node == top_node) own.values = side_by_side(own.values, Matrix(own.values.rows(), terms - 1));
    }
  });
  return result;
}

CellTensor at_slab_end(const CellTensor& v, int end, const Tree& space) {
  CellTensor result{HTensor(space)};
  space.each_node([&](int node) {
    result.tensor[node] = v.tensor[node + 1];
    result.grids[node] = v.grids[node + 1];
    if (node != 0) return;
    const Cellwise time = v.leaf(space.size() + 1);
    result.tensor[0].values =
        top_array(v.tensor, transposed(row_matrix(end_values(time, end == 0 ? 0 : time.grid.cells() - 1, end))));
  });
  return result;
}

HTensor in_modes(const GalerkinSpace& space, const CellTensor& v) {
  HTensor result = v.tensor;
  space.op().tree().each_leaf([&](int node, int) {
    const Cellwise& modes = space.functions(node);
    result[node] = {
        .values = product(transpose(modes.coefficients), projected(v.leaf(node), modes.grid, modes.terms).coefficients),
        .support = consecutive(modes.columns())};
  });
  return result;
}

ContinuedSlab continued(const GalerkinSpace& space, const HTensor& solution, const CellTensor& start) {
  const PhaseTimer timer(Phase::sums);
  const Tree& tree = space.op().tree();
  const int time = tree.size() - 1;
  const Coordinate& slab = space.op().coordinate(tree.dim() - 1);
  const Matrix radau = radau_polynomial(slab.degree);
  HTensor whole = orthogonalise(BlockTensor(solution));
  const HTensor first = in_modes(space, start);
  Matrix array;
  tree.up([&](Task task, const Message& left, const Message& right) {
    const int node = task.node;
    if (node == 0 || node == time) return message_of(Matrix(1, 1));
    const Matrix own = left.empty() ? first[node].values : transform_children(first[node].values, left[0], right[0]);
    if (node != top_node) return message_of(product(transpose(whole[node].values), own));
    array = top_array(whole, transposed(product(space.functions(time).coefficients, whole[time].values)));
    Matrix& jump = whole[node].values = product(array, values_at_start(slab.degree));
    add(-1, own, jump.view());
    if (left.empty()) {
      Vector kept = space.energies(node);
      for (double& energy : kept)
        energy = energy < noisy_stiffness * space.op().capacity().range.upper * space.op().rate_size() ? 1 : 0;
      scale_rows(jump.view(), kept);
    }
    array = side_by_side(array, Matrix(array.rows(), 1));
    multiply(jump, radau, array.view(), -1, 1);
    whole[0] = pairing_root(1);
    whole[time] = {.values = Matrix::scalar(1), .support = {0}};
    return message_of(Matrix(1, 1));
  });
  const double time_error = energy_profile(whole, space.energies()).norm * std::sqrt(squared_norm(radau));
  if (tree.owns(0)) whole[top_node].values = std::move(array);
  CellTensor function = space.leave(std::move(whole));
  tree.each_leaf([&](int node, int) {
    if (node != time) return;
    function.tensor[0] = pairing_root(radau.columns());
    function.set_leaf(time, {slab.span.grid(), radau.columns(), Matrix::identity(radau.columns())});
  });
  return {std::move(function), time_error};
}

}  // namespace htwave
