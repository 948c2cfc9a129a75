#include "eigen/family_sweep.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>

#include "core/counters.hpp"
#include "linalg/products.hpp"
#include "space/marking.hpp"
#include "tensor/energy.hpp"

namespace htwave {
namespace {

constexpr Size fewest_images = 4;          // that extend a basis
constexpr double image_share = 0.25;       // of its rank, in addition
constexpr Size mean_field_modes = 2;       // that extend a leaf
constexpr double least_mode_share = 1e-3;  // of such a mode, outside the basis
/// A singular vector's partner outside the node is about as excited as it is.
constexpr double both_sides = 2;
/// Of a member's norm. However loose the tolerance, no larger part is cut, or the members could become dependent.
constexpr double member_share = 0.3;
/// Of a side. The energies of narrower cells would drown the gaps in the rounding of a leaf's dense matrices.
constexpr double narrowest_split = 0x1p-20;

constexpr int identity = TreeOperator::identity_state;
constexpr int complete = TreeOperator::complete_state;

double price(double energy, const ErrorPrices& prices) {
  energy = std::max(energy, prices.gap);
  return square(energy) / (energy + prices.floor);
}

/// The mean of each state in the density matrix factor' factor.
Vector means(std::span<const Matrix> states, View factor) {
  Matrix density = gram(factor);
  scale(density.view(), 1 / trace(density));
  Vector result;
  for (const Matrix& state : states) result.push_back(state.size() == 0 ? 1 : dot(state.values(), density.values()));
  return result;
}

/// With the values taken from their mean in the density matrix factor' factor.
Eigenpairs centred_pairs(const Matrix& form, View factor) {
  Eigenpairs pairs = eigenpairs(form);
  const double mean = means(std::span(&form, 1), factor)[0];
  for (double& value : pairs.values) value -= mean;
  return pairs;
}

/// The sizes of the states of the index roles[2], as if the terms were orthogonal.
Vector combined_sizes(const std::vector<TreeOperator::Entry>& core, std::array<int, 3> roles, const Vector& first,
                      const Vector& second, Size count) {
  Vector sizes(count);
  for (const auto& [state, value] : core) {
    double& size = sizes[state.at(roles[2])];
    size = std::hypot(size, value * first[state.at(roles[0])] * second[state.at(roles[1])]);
  }
  return sizes;
}

Vector numbers_of(const Matrix& row) { return {row.values().begin(), row.values().end()}; }

/// A message has a few matrices of its own, and then the states.
Message with_states(Message own, StateMatrices states) {
  std::ranges::move(states, std::back_inserter(own));
  return own;
}

StateMatrices states_of(Message& message, Size own) {
  return {std::make_move_iterator(message.begin() + std::min(own, std::ssize(message))),
          std::make_move_iterator(message.end())};
}

}  // namespace

NodeAction FamilySweep::action(int node, std::span<const Matrix> first, std::span<const Matrix> second,
                               Size second_rank) const {
  return tree_[node].is_leaf() ? NodeAction::of_leaf(spaces_[node].states)
                               : NodeAction::upwards(op_.cores(), node, first, second, second_rank);
}

FamilySweep::FamilySweep(const Operator& op, const LeafSpaces& spaces, HTensor family)
    : op_(op), tree_(op.tree()), spaces_(spaces), family_(std::move(family)), nodes_(tree_.size()) {
  const PhaseTimer timer(Phase::sums);
  const auto project = [&](Task task, Message first, Message second) {
    TensorNode& node = family_[task.node];
    Node& own = nodes_[task.node];
    if (!first.empty()) {
      node = {transform_children(node.values, first[0], second[0]), first[0].rows(), second[0].rows()};
      own.sizes = {numbers_of(first[1]), numbers_of(second[1])};
      own.children = {states_of(first, 2), states_of(second, 2)};
    }
    Qr factors = task.team->qr(node.values);
    node.values = std::move(factors.q);
    const NodeAction act = action(task.node, own.children[0], own.children[1], node.second_rank);
    StateMatrices states = act.matrices(node.values, identity);
    if (task.node == 0) {
      const Eigenpairs pairs = eigenpairs(states[complete]);
      node.values = product(node.values, transpose(pairs.vectors));
      return message_of(row_matrix(pairs.values));
    }
    Vector sizes(act.states());
    if (first.empty()) {
      act.each_image(node.values.view().column_range(0, 1),
                     [&](Size state, const Matrix& image) { sizes[state] = std::sqrt(squared_norm(image)); });
    } else {
      sizes = combined_sizes(op_.cores().core(task.node), {0, 1, 2}, own.sizes[0], own.sizes[1], act.states());
    }
    return with_states(message_of(std::move(factors.r), row_matrix(sizes)), std::move(states));
  };
  values_ = tree_.up(project)[0];
}

HTensor FamilySweep::lowest_members(Size count) {
  if (tree_.owns(0)) family_[0].values = Matrix(family_[0].values.view().column_range(0, count));
  return std::move(family_);
}

// Outside the root is only the members' index, on which the identity state meets minus their Ritz values.
void FamilySweep::project_outside(const Vector& weights) {
  tree_.down([&](Task task, Message above) {
    const TensorNode& node = family_[task.node];
    Node& own = nodes_[task.node];
    if (above.empty()) {
      above = message_of(Matrix::identity(node.rank()), row_matrix(Vector{0, 1}), Matrix(node.rank(), node.rank()),
                         Matrix());
      scale_rows(above[0].view(), weights);
      for (Size k = 0; k < node.rank(); ++k) above[2](k, k) = -values_[k];
    }
    own.coefficients = std::move(above[0]);
    own.outside_sizes = numbers_of(above[1]);
    own.outside = states_of(above, 2);
    std::array<Message, 2> below;
    if (tree_[task.node].is_leaf()) return below;
    const TensorNode weighted{product(node.values, transpose(own.coefficients)), node.first_rank, node.second_rank};
    for (int child = 0; child < 2; ++child) {
      Qr factors = task.team->qr(unfold(weighted, child));
      const NodeAction act = NodeAction::downwards(op_.cores(), task.node, child, own.children.at(1 - child),
                                                   own.outside, weighted.rank());
      const Vector sizes = combined_sizes(op_.cores().core(task.node), {1 - child, 2, child}, own.sizes.at(1 - child),
                                          own.outside_sizes, act.states());
      below.at(child) =
          with_states(message_of(std::move(factors.r), row_matrix(sizes)), act.matrices(factors.q, complete));
    }
    own.children = {};
    return below;
  });
}

/// The message is the old basis in the new one, the new one's energies, and the states in it.
Message FamilySweep::extend(int node, const NodeAction& action, Matrix basis, Vector row_energies,
                            const ErrorPrices& prices, double negligible) {
  const Node own = std::move(nodes_[node]);
  nodes_[node] = {
      .children = {}, .sizes = {}, .coefficients = {}, .outside = {}, .outside_sizes = {}, .energies = own.energies};
  const Size rank = basis.columns();
  const Matrix point = product(basis, transpose(own.coefficients));
  const Matrix outer_factor = transposed(own.coefficients);
  const Vector outer_means = means(own.outside, outer_factor);
  Vector inner_means(action.states());
  action.each_image(point, [&](Size state, const Matrix& image) {
    inner_means[state] = dot(image.values(), point.values()) / squared_norm(point);
  });
  MeanField field{std::move(row_energies), {}, prices.gap};
  if (tree_[node].is_leaf()) {
    Eigenpairs pairs = centred_pairs(combination(spaces_[node].states, outer_means, point.rows()), transposed(point));
    field = {std::move(pairs.values), std::move(pairs.vectors), prices.gap};
  }
  const Eigenpairs columns = centred_pairs(combination(own.outside, inner_means, point.columns()), outer_factor);

  // The form's gain from a part is its squared norm times its energy, which the highest price over the energy bounds.
  const Matrix change = correction(action, own.outside, field, columns, basis, point, negligible);
  const double typical = prices.gap + prices.floor;
  basis = side_by_side(basis, new_directions(basis, change, std::sqrt(negligible / typical), rank));
  if (action.states() > TreeOperator::first_open_state) {
    const Size count = fewest_images + static_cast<Size>(image_share * static_cast<double>(rank));
    Matrix samples = sampled_images(action, own.outside_sizes, basis, point, count + count / 2, node);
    samples = field.divided(new_directions(basis, std::move(samples), 0, count), Vector(count, prices.gap));
    Vector units = column_norms(samples);
    for (double& unit : units) unit = 1 / unit;
    scale_columns(samples.view(), units);
    basis = side_by_side(basis, new_directions(basis, std::move(samples), 0, count));
  }
  if (tree_[node].is_leaf())
    basis =
        side_by_side(basis, new_directions(basis, transposed(field.row_vectors.view().row_range(0, mean_field_modes)),
                                           least_mode_share, mean_field_modes));
  counters().max_rank = std::max(counters().max_rank, static_cast<int>(basis.columns()));

  StateMatrices states = action.matrices(basis, identity);
  Matrix padded(own.coefficients.rows(), basis.columns());
  copy(own.coefficients, padded.view().column_range(0, rank));
  const Eigenpairs pairs = centred_pairs(combination(states, outer_means, basis.columns()), padded);
  for (Matrix& state : states) {
    if (state.size() > 0) state = product(product(pairs.vectors, state), transpose(pairs.vectors));
  }
  family_[node].values = product(basis, transpose(pairs.vectors));
  return with_states(message_of(Matrix(pairs.vectors.view().column_range(0, rank)), row_matrix(pairs.values)),
                     std::move(states));
}

/// The message has the Ritz values, and then the costs.
Message FamilySweep::solve_root(const NodeAction& action, const Matrix& start, Vector row_energies,
                                const ErrorPrices& prices, double negligible) {
  MeanField field{std::move(row_energies), {}, prices.gap};
  if (tree_[0].is_leaf()) {
    Eigenpairs pairs = eigenpairs(spaces_[0].states[complete]);
    field = {std::move(pairs.values), std::move(pairs.vectors), prices.gap};
  }
  const Matrix rotated = field.row_vectors.size() > 0 ? product(field.row_vectors, start) : start;
  double lowest = 0;
  for (Size i = 0; i < start.rows(); ++i) lowest += field.rows[i] * square(rotated(i, 0));
  for (double& energy : field.rows) energy -= lowest;
  Vector weights;
  for (const double weight : prices.weights) weights.push_back(square(weight) / (prices.gap + prices.floor));
  RitzVectors found = lowest_pairs(action, field, start, weights, negligible);
  family_[0].values = std::move(found.vectors);
  if (field.row_vectors.size() > 0) found.first_residuals = product(field.row_vectors, found.first_residuals);
  Vector numbers = std::move(found.values);
  for (Size k = 0; k < start.columns(); ++k) {
    double cost = 0;
    for (Size i = 0; i < start.rows(); ++i)
      cost += square(found.first_residuals(i, k)) / (std::abs(field.rows[i]) + prices.floor);
    numbers.push_back(square(prices.weights[k]) * cost);
  }
  return message_of(row_matrix(numbers));
}

Vector FamilySweep::improve(const ErrorPrices& prices, double negligible) {
  const PhaseTimer timer(Phase::sums);
  project_outside(prices.weights);
  const Vector root = tree_.up([&](Task task, Message first, Message second) {
    TensorNode& node = family_[task.node];
    Vector row_energies;
    if (!first.empty()) {
      node = {transform_children(node.values, first[0], second[0]), first[0].rows(), second[0].rows()};
      nodes_[task.node].energies = {numbers_of(first[1]), numbers_of(second[1])};
      row_energies = pairwise_sums(first[1].values(), second[1].values());
    }
    const std::array children{states_of(first, 2), states_of(second, 2)};
    const NodeAction act = action(task.node, children[0], children[1], node.second_rank);
    return task.node == 0 ? solve_root(act, Matrix(node.values), std::move(row_energies), prices, negligible)
                          : extend(task.node, act, std::move(node.values), std::move(row_energies), prices,
                                   negligible / tree_.size());
  })[0];
  const auto middle = root.begin() + std::ssize(values_);
  values_.assign(root.begin(), middle);
  return {middle, root.end()};
}

FamilySweep::Truncated FamilySweep::truncate(const ErrorPrices& prices, double rank_budget, double grid_budget,
                                             int rank_limit) {
  const PhaseTimer timer(Phase::truncation);
  const Size count = std::ssize(prices.weights);
  const double node_budget = rank_budget / std::max(tree_.size() - 1, 1);
  const double largest_loss = member_share * std::ranges::min(prices.weights) / std::sqrt(tree_.size());
  Truncated result{.family = {}, .grids = std::vector<Grid>(tree_.size())};
  std::vector<Vector> facts(tree_.size(), Vector(3));  // the two costs, and whether the limit binds
  tree_.down([&](Task task, Message above) {
    TensorNode& node = family_[task.node];
    Vector& own = facts[task.node];
    node.values =
        above.empty() ? Matrix(node.values.view().column_range(0, count)) : product(node.values, transpose(above[0]));
    TensorNode weighted = node;
    scale_columns(weighted.values.view(), above.empty() ? std::span<const double>(prices.weights) : above[1].values());
    std::array<Message, 2> below;
    if (tree_[task.node].is_leaf()) {
      Vector costs = spaces_[task.node].basis.missed_energies(weighted.values);
      for (Size cell = 0; cell < std::ssize(costs); ++cell)
        costs[cell] = spaces_[task.node].grid().width(cell) > narrowest_split ? costs[cell] : 0;
      own[1] = std::accumulate(costs.begin(), costs.end(), 0.0);
      split_worst(result.grids[task.node] = spaces_[task.node].grid(), costs, grid_budget / tree_.dim(), {},
                  most_eigen_cells);
      return below;
    }
    for (int child = 0; child < 2; ++child) {
      const RightSingular svd = task.team->right_singular(unfold(weighted, child));
      Size rank = std::ssize(svd.values);
      // The members must stay independent.
      const Size fewest = std::min(rank, count);
      for (double spent = 0; rank > 1; --rank) {
        double energy = 0;
        for (Size i = 0; i < svd.vectors.columns(); ++i)
          energy += nodes_[task.node].energies.at(child)[i] * square(svd.vectors(rank - 1, i));
        const double cost = square(svd.values[rank - 1]) * price(both_sides * energy, prices);
        const bool is_affordable = spent + cost <= node_budget && svd.values[rank - 1] < largest_loss;
        if (!is_affordable && rank <= std::max<Size>(rank_limit, fewest)) break;
        own[2] = is_affordable ? own[2] : 1;
        spent += cost;
        own[0] += cost;
      }
      below.at(child) =
          message_of(Matrix(svd.vectors.view().row_range(0, rank)), row_matrix(std::span(svd.values).first(rank)));
    }
    node = {transform_children(node.values, below[0][0], below[1][0]), below[0][0].rows(), below[1][0].rows()};
    return below;
  });
  for (const Vector& own : tree_.gather([&](int node) { return facts[node]; })) {
    result.rank_cost += own[0];
    result.grid_cost += own[1];
    result.rank_capped = result.rank_capped || own[2] > 0;
  }
  result.family = std::move(family_);
  return result;
}

}  // namespace htwave
