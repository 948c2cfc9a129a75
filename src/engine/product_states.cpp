#include "engine/product_states.hpp"

#include <algorithm>
#include <cmath>

#include "core/counters.hpp"
#include "linalg/factorisations.hpp"
#include "linalg/pencil.hpp"
#include "linalg/products.hpp"
#include "operator/residual.hpp"
#include "space/eigenfunctions.hpp"
#include "space/marking.hpp"
#include "tensor/lowest_sums.hpp"

namespace htwave {
namespace {

constexpr double well_accuracy = 1e-2;  // of the reference's eigenvalues, which only show where its wells are
constexpr double least_spacing = 1e-3;  // of a coordinate's share of the lowest eigenvalue, where levels coincide
constexpr Size first_levels = 8;        // of a coordinate, that are resolved before it is known how many are used
/// Of the energies of the modes in which levels are sought. Rounding is relative to the highest, and on the narrow
/// cells at a pole it would make levels of its own.
constexpr double widest_mode_range = 1e10;

/// A coordinate's own terms with derivatives are only a part of the conductivity, and may cancel the reference's. But
/// the share of the diffusion that the reference gives up for a pole belongs to the coordinate.
LeafOperator own_terms(const Operator& op, int node) {
  LeafOperator terms = op.states(node)[TreeOperator::complete_state];
  std::erase_if(terms, [](const LeafTerm& term) {
    return !term.in_reference && term.derivatives != 0 && term.origin != Origin::potential;
  });
  return terms;
}

bool is_line(const LeafOperator& terms) { return std::ranges::all_of(terms, &LeafTerm::in_reference); }

Line level_line(const Operator& op, int node) {
  const Line& line = op.line(node);
  return &level_weight(op, node) == &line.mass()
             ? line
             : Line(line.stiffness(), line.potential(), line.ends(), level_weight(op, node));
}

LineLevels levels_of_line(const Operator& op, int node, Size count, double accuracy) {
  const Eigenfunctions found =
      lowest_eigenfunctions(level_line(op, node), break_grid(op, node), count, accuracy, op.floor());
  return {found.modes.energies, found.elements.functions(found.modes.unknowns.view().column_range(0, count)).values};
}

LineLevels lowest_levels(const Operator& op, int node, Size count, double accuracy) {
  const LeafOperator terms = own_terms(op, node);
  if (is_line(terms)) return levels_of_line(op, node, count, accuracy);
  const Line line = level_line(op, node);
  Eigenfunctions found = lowest_eigenfunctions(line, break_grid(op, node), count, well_accuracy, op.floor());
  while (true) {
    const bool is_pencil = line.is_weighted() && op.has_capacity();
    const Vector& energies = found.modes.energies;
    const double ceiling = is_pencil ? HUGE_VAL : widest_mode_range * (std::abs(energies[count]) + op.floor());
    const Size kept = std::ranges::upper_bound(energies, ceiling) - energies.begin();
    const Cellwise unknowns{found.elements.grid(), eigen_degree + 1,
                            Matrix(found.modes.unknowns.view().column_range(0, kept))};
    const Continuous functions = found.elements.functions(unknowns.coefficients);
    Matrix form = product(transpose(unknowns.coefficients),
                          (forms_beyond_reference(terms, found.elements) * unknowns).coefficients);
    for (Size k = 0; k < form.rows(); ++k) form(k, k) += found.modes.energies[k];
    // Where a weight is small, the highest modes would drown the lowest in rounding.
    Eigenpairs pairs = is_pencil ? pencil_eigenpairs(form, Matrix::identity(form.rows())) : eigenpairs(form);
    const Matrix lowest = transposed(pairs.vectors.view().row_range(0, count));
    const double spacing = std::max((pairs.values[count] - pairs.values[0]) / static_cast<double>(count),
                                    least_spacing * op.floor() / op.tree().dim());
    Grid grid = found.elements.grid();
    if (!split_worst(grid, found.missed_energies(lowest), accuracy * spacing, {}, eigen_cell_limit(count)))
      return {std::move(pairs.values), mixed(functions.values, transposed(lowest))};
    found = Eigenfunctions(line, grid, op.floor());
  }
}

/// Coordinates with one line have the same levels.
LevelSource shared_by_lines(const Operator& op, LevelSource source) {
  const auto known = std::make_shared<std::map<std::pair<const Line*, Size>, LineLevels>>();
  return [&op, source = std::move(source), known](int node, Size count) {
    const std::pair key{&op.line(node), count};
    if (!known->contains(key)) known->emplace(key, source(node, count));
    return known->at(key);
  };
}

Size first_level_count(const Tree& tree, Size count) { return std::min(count, tree.dim() == 1 ? count : first_levels); }

// A message says for each member which of the node's functions it has.
CellTensor family_of(const Tree& tree, std::span<const LevelSum> sums,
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

}  // namespace

// Without it, a diffusion that vanishes like the squared distance would leave the line no eigenfunctions at all.
const Coefficient& level_weight(const Operator& op, int node) {
  const bool is_varying = op.has_capacity() && node == 0 && op.capacity().range.lower < op.capacity().range.upper;
  if (!is_varying) return op.line(node).mass();
  const Coefficient& capacity = *op.states(0)[op.mass_state()][0].coefficient;
  for (Size cell = 0; cell < capacity.grid().cells(); ++cell) {
    const bool is_at_face = cell == 0 || cell + 1 == capacity.grid().cells();
    if (!is_at_face && !(capacity.smallest[cell] > 0)) return op.line(node).mass();  // whole cells may have no mass
  }
  return capacity;
}

LevelSource own_levels(const Operator& op, double accuracy) {
  return shared_by_lines(op,
                         [&op, accuracy](int node, Size count) { return lowest_levels(op, node, count, accuracy); });
}

LevelSource reference_levels(const Operator& op) {
  return shared_by_lines(op, [&op](int node, Size count) { return levels_of_line(op, node, count, well_accuracy); });
}

bool has_terms_beyond_lines(const Operator& op) {
  return op.tree().max([&](int node) { return op.tree()[node].is_leaf() && !is_line(own_terms(op, node)) ? 1 : 0; }) >
         0;
}

Vector product_energies(const Tree& tree, const LevelSource& source, Size count) {
  const PhaseTimer timer(Phase::eigenproblems);
  const auto energies = [&](int node) {
    return tree[node].is_leaf() ? source(node, std::min(count, first_levels)).energies : Vector{};
  };
  Vector values;
  for (const LevelSum& sum : lowest_sums(tree.gather(energies), count)) values.push_back(sum.value);
  return values;
}

// The energies of levels that are not resolved are too high. So each coordinate resolves one more than is used.
std::vector<CellTensor> lowest_products(const Tree& tree, const LevelSource& source, Size count, Size family_size,
                                        Size most_levels) {
  const PhaseTimer timer(Phase::eigenproblems);
  most_levels = std::min(most_levels, count);
  std::vector<LineLevels> levels;
  tree.comm().together([&] { levels.resize(tree.size()); });
  std::vector<Size> resolved(tree.size(), first_level_count(tree, most_levels));
  std::vector<LevelSum> sums;
  for (bool is_resolved = false; !is_resolved;) {
    sums = lowest_sums(tree.gather([&](int node) {
      if (!tree[node].is_leaf()) return Vector{};
      if (levels[node].functions.columns() < resolved[node]) levels[node] = source(node, resolved[node]);
      const Vector& own = levels[node].energies;
      return Vector(own.begin(), own.begin() + std::min(std::ssize(own), most_levels));
    }),
                       count);
    is_resolved = true;
    for (const LevelSum& sum : sums) {
      for (const auto& [node, level] : sum.raised) {
        if (resolved[node] >= std::min(level + 2, most_levels)) continue;
        resolved[node] = std::min(level + 2 + level / 4, most_levels);
        is_resolved = false;
      }
    }
  }
  std::vector<CellTensor> families;
  for (Size first = 0; first < std::ssize(sums); first += family_size) {
    families.push_back(family_of(tree, std::span(sums).subspan(first, std::min(family_size, std::ssize(sums) - first)),
                                 [&](int node) -> const Cellwise& { return levels[node].functions; }));
  }
  return families;
}

}  // namespace htwave
