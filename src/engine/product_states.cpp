#include "engine/product_states.hpp"

#include <algorithm>
#include <cmath>
#include <functional>

#include "core/counters.hpp"
#include "linalg/factorisations.hpp"
#include "linalg/products.hpp"
#include "operator/residual.hpp"
#include "space/eigenfunctions.hpp"
#include "space/marking.hpp"
#include "tensor/lowest_sums.hpp"

namespace htwave {
namespace {

constexpr double well_accuracy = 1e-2;  // of the reference's eigenvalues, which only show where its wells are
constexpr double least_spacing = 1e-3;  // of a coordinate's share of the lowest eigenvalue, where levels coincide
/// Projecting on n candidates costs about d n^3, so n is at most this over the cube root of the dimension d.
constexpr double candidate_limit = 320;
constexpr Size most_candidate_levels = 32;  // of a coordinate, unless the family is larger; they make its grid finer

/// The Ritz pairs of one coordinate on a grid that resolves the first few.
struct Levels {
  Vector energies;     ///< of the terms in this coordinate alone
  Cellwise functions;  ///< the resolved ones
  Vector reference_energies;
  Cellwise reference_functions{};  ///< as many; none if they are the same
};

Levels lowest_levels(const Operator& op, int node, Size count, double accuracy) {
  // A coordinate's own terms with derivatives are only a part of the conductivity, and may cancel the reference's.
  LeafOperator terms = op.states(node)[TreeOperator::complete_state];
  std::erase_if(terms, [](const LeafTerm& term) { return !term.in_reference && term.derivatives != 0; });
  const bool is_line = std::ranges::all_of(terms, &LeafTerm::in_reference);
  Eigenfunctions found =
      lowest_eigenfunctions(op.line(node), break_grid(op, node), count, is_line ? accuracy : well_accuracy, op.floor());
  const auto of_reference = [&] {
    return found.elements.functions(found.modes.unknowns.view().column_range(0, count)).values;
  };
  if (is_line) return {found.modes.energies, of_reference(), found.modes.energies};
  while (true) {
    const Continuous functions = found.elements.functions(found.modes.unknowns);
    const Cellwise unknowns{found.elements.grid(), eigen_degree + 1, found.modes.unknowns};
    Matrix form = product(transpose(unknowns.coefficients),
                          (forms_beyond_reference(terms, found.elements) * unknowns).coefficients);
    for (Size k = 0; k < form.rows(); ++k) form(k, k) += found.modes.energies[k];
    Eigenpairs pairs = eigenpairs(form);
    const Matrix lowest = transposed(pairs.vectors.view().row_range(0, count));
    const double spacing = std::max((pairs.values[count] - pairs.values[0]) / static_cast<double>(count),
                                    least_spacing * op.floor() / op.tree().dim());
    Grid grid = found.elements.grid();
    if (!split_worst(grid, found.missed_energies(lowest), accuracy * spacing, {}, most_eigen_cells))
      return {std::move(pairs.values), mixed(functions.values, transposed(lowest)), found.modes.energies,
              of_reference()};
    found = Eigenfunctions(op.line(node), grid, op.floor());
  }
}

/// For the lines of this process.
using LevelsByLine = std::map<const Line*, Levels>;

LevelsByLine levels_by_line(const Operator& op, Size count, double accuracy) {
  LevelsByLine known;
  op.tree().each_leaf([&](int node, int) {
    if (!known.contains(&op.line(node))) known.emplace(&op.line(node), lowest_levels(op, node, count, accuracy));
  });
  return known;
}

/// The `count` lowest sums of one of the energies from each leaf, of which only the resolved ones or all take part.
std::vector<LevelSum> lowest_products(const Operator& op, const LevelsByLine& known, Vector Levels::*energies,
                                      Size count, bool only_resolved) {
  return lowest_sums(op.tree().gather([&](int node) {
    if (!op.tree()[node].is_leaf()) return Vector{};
    const Levels& levels = known.at(&op.line(node));
    Vector own = levels.*energies;
    own.resize(std::min(count, only_resolved ? levels.functions.columns() : std::ssize(own)));
    return own;
  }),
                     count);
}

// A message says for each member which of the node's functions it has.
CellTensor family_of(const Tree& tree, const std::vector<LevelSum>& sums,
                     const std::function<const Cellwise&(int node)>& functions) {
  const Size count = std::ssize(sums);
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
    Matrix choice(first.empty() ? functions(task.node).columns() : first_rank * second_rank, std::ssize(used));
    for (Size k = 0; k < std::ssize(used); ++k) choice(used[k], k) = 1;
    if (first.empty()) {
      family.set_leaf(task.node, mixed(functions(task.node), transposed(choice)));
    } else {
      family.tensor[task.node] = {std::move(choice), first_rank, second_rank};
    }
    return message_of(std::move(numbers));
  });
  return family;
}

CellTensor own_products(const Operator& op, const LevelsByLine& known, Size count) {
  return family_of(op.tree(), lowest_products(op, known, &Levels::energies, count, true),
                   [&](int node) -> const Cellwise& { return known.at(&op.line(node)).functions; });
}

CellTensor reference_products(const Operator& op, const LevelsByLine& known, Size count) {
  return family_of(op.tree(), lowest_products(op, known, &Levels::reference_energies, count, true),
                   [&](int node) -> const Cellwise& {
                     const Levels& levels = known.at(&op.line(node));
                     return levels.reference_functions.coefficients.size() > 0 ? levels.reference_functions
                                                                               : levels.functions;
                   });
}

/// The members of both families, which have the same grids. The ranks add.
CellTensor joined_members(CellTensor first, const CellTensor& second) {
  const Tree& tree = *first.tensor.tree;
  tree.each_node([&](int node) {
    TensorNode& a = first.tensor[node];
    const TensorNode& b = second.tensor[node];
    if (tree[node].is_leaf()) {
      a.values = side_by_side(a.values, b.values);
      return;
    }
    const Size second_rank = a.second_rank + b.second_rank;
    Matrix values((a.first_rank + b.first_rank) * second_rank, a.rank() + b.rank());
    const auto place = [&](const TensorNode& part, Size corner, Size column) {
      for (Size i = 0; i < part.first_rank; ++i) {
        copy(part.values.view().row_range(i * part.second_rank, part.second_rank),
             values.view().row_range(corner + i * second_rank, part.second_rank).column_range(column, part.rank()));
      }
    };
    place(a, 0, 0);
    place(b, a.first_rank * second_rank + a.second_rank, a.rank());
    a = {std::move(values), a.first_rank + b.first_rank, second_rank};
  });
  return first;
}

}  // namespace

Cellwise line_states(const Operator& op, int node, Size count, double accuracy) {
  return lowest_levels(op, node, count, accuracy).functions;
}

CellTensor product_states(const Operator& op, Size count, double accuracy) {
  const PhaseTimer timer(Phase::eigenproblems);
  return own_products(op, levels_by_line(op, count, accuracy), count);
}

CellTensor candidate_states(const Operator& op, Size count, double ceiling, double accuracy) {
  const PhaseTimer timer(Phase::eigenproblems);
  const Tree& tree = op.tree();
  LevelsByLine known = levels_by_line(op, count, accuracy);
  const bool has_two_kinds = tree.sum([&](int node) {
    return tree[node].is_leaf() && known.at(&op.line(node)).reference_functions.coefficients.size() > 0 ? 1.0 : 0.0;
  }) > 0;
  const Size most =
      std::max(count, static_cast<Size>(candidate_limit / std::cbrt(tree.dim()) / (has_two_kinds ? 2 : 1)));
  const Size allowed =
      std::ranges::count_if(lowest_products(op, known, &Levels::reference_energies, most, false),
                            [&](const LevelSum& sum) { return op.equivalence().lower * sum.value < ceiling; });
  const Size size = std::max(count, allowed);

  // Each coordinate resolves the levels that these products have.
  const std::vector<LevelSum> sums = lowest_products(op, known, &Levels::energies, size, false);
  const double spread = sums.back().value - sums.front().value;
  tree.each_leaf([&](int node, int) {
    Levels& levels = known.at(&op.line(node));
    const Size used = std::ranges::upper_bound(levels.energies, levels.energies[0] + spread) - levels.energies.begin();
    if (levels.functions.columns() == count && std::min(used, most_candidate_levels) > count)
      levels = lowest_levels(op, node, std::min(used, most_candidate_levels), accuracy);
  });
  CellTensor own = own_products(op, known, size);
  if (!has_two_kinds) return own;
  return joined_members(std::move(own), reference_products(op, known, size));
}

}  // namespace htwave
