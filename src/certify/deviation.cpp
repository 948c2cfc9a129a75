#include "certify/deviation.hpp"

#include <cmath>

#include "core/counters.hpp"
#include "linalg/products.hpp"
#include "operator/residual.hpp"
#include "problem/distributions.hpp"
#include "space/moments.hpp"
#include "space/projection.hpp"

namespace htwave {
namespace {

/// The transfer tensor of the products of two tensors' bases. The second one's index runs fastest.
Matrix product_core(const TensorNode& a, const TensorNode& b) {
  const Size second_rank = a.second_rank * b.second_rank;
  Matrix core(a.first_rank * b.first_rank * second_rank, a.rank() * b.rank());
  for (Size row = 0; row < a.values.rows(); ++row) {
    for (Size other = 0; other < b.values.rows(); ++other) {
      const Size s = row / a.second_rank * b.first_rank + other / b.second_rank;
      const Size t = row % a.second_rank * b.second_rank + other % b.second_rank;
      for (Size q = 0; q < core.columns(); ++q)
        core(s * second_rank + t, q) = a.values(row, q / b.rank()) * b.values(other, q % b.rank());
    }
  }
  return core;
}

}  // namespace

// Messages are moment rows, with a column for each product of a function of v and one of the density.
double deviation_of(const CellTensor& v, const HTensor& weights, const Operator& op) {
  const Tree& tree = *v.tensor.tree;
  const auto sweep = [&](Task task, const Message& first, const Message& second) {
    const int node = task.node;
    if (!tree[node].is_leaf()) {
      const Matrix rows = combined_moments(product_core(v.tensor[node], weights[node]), first[0], second[0]);
      return message_of(node == 0 ? transposed(rows) : rows);
    }
    if (tree[node].begin < op.dim()) return message_of(row_matrix(weights[node].values.values()));
    Matrix rows = moment_rows(v.leaf(node), op.coordinate(tree[node].begin).distribution);
    const Size count = rows.rows();
    rows = product(rows.view().reshaped(rows.size(), 1), weights[node].values);
    rows.reshape(count, rows.size() / count);
    return message_of(std::move(rows));
  };
  const Vector root = tree.up(sweep)[0];
  return root.size() > 1 ? std::abs(root[1]) : 0;
}

Matrix density_rows(const Cellwise& frame, const Cellwise& density, const Coordinate& coordinate) {
  if (!is_uniform(coordinate.distribution)) return mean_row(density, coordinate.distribution);
  const Cellwise own = projected(density, frame.grid, frame.terms);
  return coordinate.is_parameter() ? integrals(own) : product(transpose(frame.coefficients), own.coefficients);
}

// The reference does not depend on the parameters. So for each of their values the quantity errs by at most the
// density's dual norm times the error's energy in B, and the standard deviation by at most the root mean square of
// that.
Spectrum enclose_deviation(const Operator& op, const CertifiedFunction& primal, const Load& density) {
  const PhaseTimer timer(Phase::certificate);
  const EnergyProfile profile = reference_profile(op, primal.function);
  const double root = std::sqrt(op.floor());
  double radius =
      (density.error + stage_rounding * op.tree().size() * density.size) * (profile.norm + root * profile.l2_norm);
  double error = primal.error;
  if (const std::optional<Lifting>& lifting = primal.load.lifting) {
    error += lifting->stretch * lifting->shifted_error();
    radius += (density.size + density.error) * (root * lifting->l2_error + lifting->error);
  }
  if (density.parts.empty()) return {0, radius + density.error * error / std::sqrt(op.equivalence().lower)};
  radius += dual_norm(op, density, zero_function(op), density.size).upper * error / std::sqrt(op.equivalence().lower);
  const Residual load(op, density, nullptr);
  const HTensor weights = written_out(load.tensor([&](int node) {
    const Cellwise frame = primal.function.leaf(node);
    const Coordinate& own = op.coordinate(op.tree()[node].begin);
    const Cellwise& shape = is_uniform(own.distribution) ? frame : density_root(own.distribution);
    return density_rows(frame, load.columns(node, shape.grid, shape.terms).plain, own);
  }));
  const double centre = deviation_of(primal.function, weights, op);
  return {std::max(centre - radius, 0.0), centre + radius};
}

}  // namespace htwave
