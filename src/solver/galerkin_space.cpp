#include "solver/galerkin_space.hpp"

#include <algorithm>
#include <map>

#include "core/counters.hpp"
#include "linalg/products.hpp"
#include "tensor/exponential_sums.hpp"

namespace htwave {
namespace {

/// Of T2, or for constant coefficients of the basis' stiffness matrix. The shift makes the matrix definite.
Eigenpairs diagonalise(const Coordinate& coordinate, const Support& support, double floor, double accuracy) {
  const Coefficient one{Piecewise::linear(1), 0, 1, 1};
  const bool plain = coordinate.is_constant();
  Matrix stiffness =
      (plain ? Coordinate(coordinate.basis(), one, one, {}) : coordinate).entries(Factor::stiffness, support, support);
  const double shift = plain ? 1 : std::min(coordinate.slope(), floor);
  add(shift, Matrix::identity(stiffness.rows()), stiffness.view());
  Eigenpairs pairs = graded_eigenpairs(stiffness, accuracy);
  for (double& value : pairs.values) value = std::max(value - shift, 0.0);
  if (plain && coordinate.basis().stiffness({}) == 0) pairs.values.front() = 0;  // the constant

  return pairs;
}

}  // namespace

GalerkinSpace::GalerkinSpace(const Operator& op, const HTensor& sets, double accuracy)
    : op_(&op), accuracy_(accuracy), sections_(op.tree().size()) {
  const PhaseTimer timer(Phase::eigenproblems);
  const Tree& tree = op.tree();
  std::map<std::pair<const void*, Support>, std::shared_ptr<const Eigenpairs>> known;
  tree.each_leaf([&](int node, int i) {
    const Coordinate& coordinate = op.coordinate(node);
    Section& section = sections_[node];
    section.support = sets[node].support;
    auto& shape = known[{coordinate.is_constant() ? static_cast<const void*>(&coordinate.basis()) : &coordinate,
                         section.support}];
    if (!shape)
      shape = std::make_shared<const Eigenpairs>(diagonalise(coordinate, section.support, op.floor(), accuracy));
    section.shape = shape;
    section.eigenvalues = shape->values;
    if (coordinate.is_constant()) {
      for (double& value : section.eigenvalues) value = coordinate.slope() * value + coordinate.shift();
    }
    if (op.coupling().factor_count(i) == 1) return;
    const Matrix entries = coordinate.entries(Factor::trial_derivative, section.support, section.support);
    section.derivative = product(shape->vectors, product(entries, transpose(shape->vectors)));
  });
  range_ = {tree.sum([&](int node) { return tree[node].is_leaf() ? sections_[node].eigenvalues.front() : 0; }),
            tree.sum([&](int node) { return tree[node].is_leaf() ? sections_[node].eigenvalues.back() : 0; })};
}

bool GalerkinSpace::is_for(const HTensor& sets, double accuracy) const {
  const auto differs = [&](int node) { return sets[node].support == sections_[node].support ? 0.0 : 1.0; };
  return accuracy == accuracy_ && op_->tree().max(differs) == 0;
}

TensorNode GalerkinSpace::enter(int node, const TensorNode& leaf) const {
  const Section& section = sections_[node];
  return {.values = product(section.shape->vectors, rows_on(leaf, section.support)),
          .support = consecutive(std::ssize(section.support))};
}

HTensor GalerkinSpace::enter(HTensor v) const {
  op_->tree().each_leaf([&](int node, int) { v[node] = enter(node, v[node]); });
  return v;
}

BlockTensor GalerkinSpace::enter(BlockTensor x) const {
  op_->tree().each_leaf([&](int node, int) { x[node].leaf = enter(node, x[node].leaf); });
  return x;
}

HTensor GalerkinSpace::leave(HTensor v) const {
  op_->tree().each_leaf([&](int node, int) {
    const Section& section = sections_[node];
    const Support modes = consecutive(std::ssize(section.support));
    v[node] = {.values = product(transpose(section.shape->vectors), rows_on(v[node], modes)),
               .support = section.support};
  });
  return v;
}

EnergyWeights GalerkinSpace::energies() const {
  return [this](int node, const Support& modes) {
    Vector values;
    for (const Index mode : modes) values.push_back(sections_[node].eigenvalues[mode]);
    return values;
  };
}

BlockTensor GalerkinSpace::apply(const HTensor& v) const {
  return op_->coupling().apply(v, [&](int node) {
    const Section& section = sections_[node];
    const Support modes = consecutive(std::ssize(section.support));
    const int count = op_->coupling().factor_count(op_->tree()[node].begin);
    std::vector<TensorNode> images(count + 1, {.values = rows_on(v[node], modes), .support = modes});
    scale_rows(images[1].values.view(), section.eigenvalues);
    for (int k = 2; k <= count; ++k) images[k].values = product(Operand(section.derivative, k == 3), images[0].values);
    return images;
  });
}

Approximation GalerkinSpace::invert_diagonal(const BlockTensor& x, double relative_error, double tolerance,
                                             Arithmetic arithmetic, int rank_limit) const {
  return sum_terms(ScaledTerms(x, energies(), arithmetic), reciprocal(range_, relative_error).sum, tolerance,
                   Norm::energy, rank_limit);
}

}  // namespace htwave
