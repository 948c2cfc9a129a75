#include "eigen/leaf_space.hpp"

#include "core/counters.hpp"
#include "linalg/products.hpp"

namespace htwave {

LeafSpace::LeafSpace(const Operator& op, int node, Eigenfunctions found)
    : basis(std::move(found)), states(op.states(node).size()) {
  Continuous functions = basis.elements.functions(basis.modes.unknowns);
  const Size size = basis.elements.dimension();
  for (std::size_t state = TreeOperator::complete_state; state < states.size(); ++state) {
    states[state] = matrix_beyond_reference(op.states(node)[state], basis.elements, basis.modes.unknowns, functions);
    if (states[state].size() == 0) states[state] = Matrix(size, size);
  }
  for (Size k = 0; k < size; ++k) states[TreeOperator::complete_state](k, k) += basis.modes.energies[k];
  values = std::move(functions.values);
}

HTensor LeafSpaces::enter(const CellTensor& v) {
  const PhaseTimer timer(Phase::eigenproblems);
  std::map<std::pair<const Line*, std::vector<Position>>, std::shared_ptr<const LeafSpace>> known;
  HTensor result(op_->tree());
  op_->tree().each_leaf([&](int node, int) {
    if (spaces_[node]) known[{&op_->line(node), spaces_[node]->grid().breaks}] = spaces_[node];
  });
  op_->tree().each_node([&](int node) {
    if (!op_->tree()[node].is_leaf()) {
      result[node] = v.tensor[node];
      return;
    }
    auto& space = known[{&op_->line(node), v.grids[node].breaks}];
    if (!space)
      space =
          std::make_shared<const LeafSpace>(*op_, node, Eigenfunctions(op_->line(node), v.grids[node], op_->floor()));
    spaces_[node] = space;
    result[node] = {.values = product(transpose(space->values.coefficients), v.tensor[node].values),
                    .support = consecutive(space->values.columns())};
  });
  return result;
}

CellTensor LeafSpaces::leave(HTensor v) const {
  CellTensor result(std::move(v));
  op_->tree().each_leaf([&](int node, int) {
    const Cellwise& values = spaces_[node]->values;
    result.set_leaf(node, {values.grid, values.terms, product(values.coefficients, result.tensor[node].values)});
  });
  return result;
}

}  // namespace htwave
