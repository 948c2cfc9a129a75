#include "solver/ladder.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>

#include "certify/family_matrices.hpp"
#include "linalg/pencil.hpp"
#include "linalg/products.hpp"
#include "space/projection.hpp"

namespace htwave {
namespace {

constexpr double rung_truncation = 0.02;     // relative, in L2
constexpr double least_new_weight = 0.3;     // of a function. A raised one has at least 0.5 in the state above
constexpr double anharmonic_share = 0.1;     // of a quantum, by which a raised state's value may be misjudged
constexpr double least_mode_spread = 1e-12;  // squared, as a share of the side

/// A leaf's functions times the distance from the middle of the side, cut to as many terms as they have.
Cellwise times_position(const Cellwise& functions) {
  Cellwise position = Cellwise::zero(functions.grid.whole(), 2, 1);
  position.coefficients(1, 0) = 1 / std::sqrt(12.0);
  return projected(functions, functions.grid, functions.terms, &position);
}

CellTensor times_coordinate(CellTensor v, int coordinate) {
  v.tensor.tree->each_leaf([&](int node, int own) {
    if (own == coordinate) v.set_leaf(node, times_position(v.leaf(node)));
  });
  return v;
}

/// Each node has its own functions, and then these times the part of the mode that lies within it.
CellTensor times_mode(const CellTensor& v, std::span<const double> slopes) {
  const Tree& tree = *v.tensor.tree;
  BlockTensor image(v.tensor);
  tree.each_node([&](int node) {
    BlockNode& own = image[node];
    const auto [first, second, rank] = own.ranks;
    const Size offset = node == 0 ? 0 : rank;
    own.ranks = {2 * first, 2 * second, offset + rank};
    if (tree[node].is_leaf()) {
      Matrix raised = times_position(v.leaf(node)).coefficients;
      scale(raised.view(), slopes[tree[node].begin]);
      own.leaf.values = side_by_side(own.leaf.values.view().column_range(0, offset), raised);
      return;
    }
    if (node == 0) own.blocks.clear();
    own.blocks.push_back({{first, 0, offset}, 1, &v.tensor[node]});
    own.blocks.push_back({{0, second, offset}, 1, &v.tensor[node]});
  });
  CellTensor result(written_out(image));
  result.grids = v.grids;
  return result;
}

FamilyElements elements_of(const Operator& op, const CellTensor& u, const CellTensor& v) {
  const std::array<Size, 2> pair{0, 1};
  return pair_elements(op, {&u, &v}, {&pair, 1})[0];
}

double mass_product(const Operator& op, const CellTensor& u, const CellTensor& v) {
  return op.has_capacity() ? elements_of(op, u, v).mass(0, 0) : l2_product(u, v);
}

CellTensor rough(const CellTensor& v, int rank_limit) {
  return combined(std::array{FamilyPart{&v, Matrix::scalar(1 / std::sqrt(l2_product(v, v)))}}, rung_truncation,
                  rank_limit);
}

}  // namespace

std::optional<Rung> new_part(const Operator& op, const CellTensor& function, const FamilyList& known, int rank_limit) {
  const double unit = 1 / std::sqrt(mass_product(op, function, function));
  std::vector<FamilyPart> parts{{&function, Matrix::scalar(unit)}};
  double weight = 1;
  for (const CellTensor* other : known) {
    const double overlap = unit * mass_product(op, *other, function);
    if (!((weight -= square(overlap)) >= least_new_weight)) return std::nullopt;
    if (std::abs(overlap) > rung_truncation) parts.push_back({other, Matrix::scalar(-overlap)});
  }
  CellTensor rest = combined(parts, rung_truncation * unit * std::sqrt(l2_product(function, function)), rank_limit);
  const auto [mass, energy] = elements_of(op, rest, rest);
  if (!(mass(0, 0) >= square(least_new_weight))) return std::nullopt;
  rest.tensor = scaled(std::move(rest.tensor), 1 / std::sqrt(mass(0, 0)));
  return Rung{share(std::move(rest)), energy(0, 0) / mass(0, 0)};
}

Ladder::Ladder(const Operator& op, const CellTensor& ground_state, int rank_limit) : op_(op), rank_limit_(rank_limit) {
  const Tree& tree = op.tree();
  Families functions{share(rough(ground_state, rank_limit))};
  std::vector<int> coordinates;
  const std::vector<Vector> periodic = tree.gather(
      [&](int node) { return tree[node].is_leaf() && op.line(node).ends().is_periodic ? Vector{1} : Vector{}; });
  for (int node = 0; node < tree.size(); ++node) {
    if (!tree[node].is_leaf() || !periodic[node].empty()) continue;
    coordinates.push_back(tree[node].begin);
    functions.push_back(share(times_coordinate(*functions[0], tree[node].begin)));
  }
  const Eigenpairs ritz = ritz_pairs_among(op, list_of(functions), least_mode_spread, std::ssize(functions));
  slopes_ = Matrix(std::ssize(ritz.values) - 1, tree.dim());
  for (Size mode = 0; mode < slopes_.rows(); ++mode) {
    quanta_.push_back(ritz.values[mode + 1] - ritz.values[0]);
    for (Size k = 0; k < std::ssize(coordinates); ++k) slopes_(mode, coordinates[k]) = ritz.vectors(mode + 1, k + 1);
  }
}

// Of a mode times a state, one part lies a quantum higher and another a quantum lower, so these are tried first.
void Ladder::climb(Size k, double ceiling, std::vector<Rung>& known) const {
  const double value = known[k].value;
  std::optional<CellTensor> start;
  for (Size mode = 0; mode < std::ssize(quanta_); ++mode) {
    const double quantum = quanta_[mode];
    const double highest = ceiling + anharmonic_share * quantum;
    if (!(value + quantum < highest)) break;
    if (!start) start = rough(*known[k].function, rank_limit_);
    const CellTensor moved = times_mode(*start, slopes_.row(mode));
    const double mean = mass_product(op_, moved, *start) / mass_product(op_, *start, *start);
    std::vector<Size> places(known.size());
    std::iota(places.begin(), places.end(), 0);
    std::ranges::stable_sort(places, {}, [&](Size j) { return std::abs(std::abs(known[j].value - value) - quantum); });
    FamilyList nearest;
    for (const Size j : places) nearest.push_back(known[j].function.get());
    const std::optional<Rung> found =
        new_part(op_, rough(sum_of(moved, *start, -mean), any_rank), nearest, rank_limit_);
    if (found && found->value < (value + quantum < ceiling ? highest : ceiling)) known.push_back(*found);
  }
}

}  // namespace htwave
