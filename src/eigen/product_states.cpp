#include "eigen/product_states.hpp"

#include <algorithm>

#include "core/counters.hpp"
#include "eigen/leaf_space.hpp"
#include "linalg/factorisations.hpp"
#include "linalg/products.hpp"
#include "operator/residual.hpp"
#include "space/marking.hpp"
#include "tensor/lowest_sums.hpp"

namespace htwave {
namespace {

constexpr double well_accuracy = 1e-2;  // of the reference's eigenvalues, which only show where its wells are

struct Levels {
  Vector energies;
  Cellwise functions;
};

Levels lowest_levels(const Operator& op, int node, Size count, double accuracy) {
  const bool is_line = std::ranges::all_of(op.states(node)[TreeOperator::complete_state], &LeafTerm::in_reference);
  Eigenfunctions found =
      lowest_eigenfunctions(op.line(node), break_grid(op, node), count, is_line ? accuracy : well_accuracy, op.floor());
  if (is_line) {
    found.modes.energies.resize(count);
    return {std::move(found.modes.energies),
            found.elements.functions(found.modes.unknowns.view().column_range(0, count)).values};
  }
  while (true) {
    const Continuous functions = found.elements.functions(found.modes.unknowns);
    Matrix form = matrix_beyond_reference(op.states(node)[TreeOperator::complete_state], found.elements,
                                          found.modes.unknowns, functions);
    for (Size k = 0; k < form.rows(); ++k) form(k, k) += found.modes.energies[k];
    Eigenpairs pairs = eigenpairs(form);
    const Matrix lowest = transposed(pairs.vectors.view().row_range(0, count));
    const double spacing = (pairs.values[count] - pairs.values[0]) / static_cast<double>(count);
    Grid grid = found.elements.grid();
    if (!split_worst(grid, found.missed_energies(lowest), accuracy * spacing, {}, most_eigen_cells)) {
      pairs.values.resize(count);
      return {std::move(pairs.values), mixed(functions.values, transposed(lowest))};
    }
    found = Eigenfunctions(op.line(node), grid, op.floor());
  }
}

}  // namespace

// A message says for each member which of the node's functions it has.
CellTensor product_states(const Operator& op, Size count, double accuracy) {
  const PhaseTimer timer(Phase::eigenproblems);
  const Tree& tree = op.tree();
  std::map<const Line*, Levels> known;
  const std::vector<LevelSum> sums = lowest_sums(tree.gather([&](int node) {
    if (!tree[node].is_leaf()) return Vector{};
    Levels& levels = known[&op.line(node)];
    if (levels.energies.empty()) levels = lowest_levels(op, node, count, accuracy);
    return levels.energies;
  }),
                                                 count);

  CellTensor family{HTensor(tree)};
  tree.up([&](Task task, const Message& first, const Message& second) {
    Matrix numbers(1, count);
    std::vector<Size> used;  // rows of the node, or levels
    const Size second_rank = first.empty() ? 0 : 1 + static_cast<Size>(std::ranges::max(second[0].values()));
    for (Size k = 0; k < count; ++k) {
      const auto raised = sums[k].raised.find(task.node);
      const Size row = first.empty()
                           ? (raised == sums[k].raised.end() ? 0 : raised->second)
                           : static_cast<Size>(first[0](0, k)) * second_rank + static_cast<Size>(second[0](0, k));
      if (std::ranges::count(used, row) == 0) used.push_back(row);
      numbers(0, k) = static_cast<double>(std::ranges::find(used, row) - used.begin());
    }
    const Size first_rank = first.empty() ? 0 : 1 + static_cast<Size>(std::ranges::max(first[0].values()));
    Matrix choice(first.empty() ? count : first_rank * second_rank, std::ssize(used));
    for (Size k = 0; k < std::ssize(used); ++k) choice(used[k], k) = 1;
    if (first.empty()) {
      family.set_leaf(task.node, mixed(known.at(&op.line(task.node)).functions, transposed(choice)));
    } else {
      family.tensor[task.node] = {std::move(choice), first_rank, second_rank};
    }
    return message_of(std::move(numbers));
  });
  return family;
}

}  // namespace htwave
