#include "engine/sweep.hpp"

#include <algorithm>
#include <cmath>

#include "core/counters.hpp"
#include "linalg/pencil.hpp"
#include "linalg/products.hpp"
#include "tensor/contraction.hpp"

namespace htwave {
namespace {

/// The matrices that a node sends to its parent in improve(), before its projection.
enum Improved { old_basis, field_energies, found_costs, better_coefficients, improved_size };

Vector numbers_of(const Matrix& row) { return {row.values().begin(), row.values().end()}; }

/// The array of a node that has these coefficients between the functions outside a child and those of that child.
/// `other` takes the other child from the basis of `partners` to its present one.
Matrix folded(View partners, View coefficients, int child, View other) {
  const Matrix unfolded = product(partners, coefficients);
  const Size outer = partners.rows / other.columns;
  if (child == 0) return transform_second(transposed(unfolded).view().reshaped(unfolded.size() / outer, outer), other);
  Matrix array = Matrix::uninitialised(other.columns, outer * unfolded.columns());
  for (Size s = 0; s < other.columns; ++s)
    std::ranges::copy(transposed(unfolded.view().row_range(s * outer, outer)).values(), array.row(s).begin());
  array = product(other, array);
  array.reshape(array.size() / outer, outer);
  return array;
}

}  // namespace

Sweep::Sweep(const GalerkinSpace& space, const Load& load, HTensor iterate)
    : space_(space), op_(space.op()), tree_(op_.tree()), load_(load), iterate_(std::move(iterate)) {
  const PhaseTimer timer(Phase::sums);
  if (!load.parts.empty()) negated_load_ = space.enter(Residual(op_, load, nullptr));
  tree_.comm().together([&] { children_.resize(tree_.size()); });
  const auto project = [&](Task task, Message first, Message second) {
    TensorNode& node = iterate_[task.node];
    if (!first.empty()) {
      node = {transform_children(node.values, first[0], second[0]), first[0].rows(), second[0].rows()};
      children_[task.node] = {Projection::take_from(first, 1), Projection::take_from(second, 1)};
    }
    if (task.node == 0 && negated_load_) return Message{};
    Qr factors = qr(node.values);
    node.values = std::move(factors.q);
    Projection own = project_inside(task, action(task.node), load_columns(task.node));
    if (task.node == 0) {
      const Matrix& energy = own.states[TreeOperator::complete_state];
      Eigenpairs pairs =
          op_.has_capacity() ? pencil_eigenpairs(energy, own.states[op_.mass_state()]) : eigenpairs(energy);
      node.values = product(node.values, transpose(pairs.vectors));
      pairs.values.push_back(op_.has_capacity() ? 1 / squared_norm(pairs.vectors.view().row_range(0, 1)) : 1);
      return message_of(row_matrix(pairs.values));
    }
    Message message = message_of(std::move(factors.r));
    std::move(own).append_to(message);
    return message;
  };
  values_ = tree_.up(project, options())[0];
  if (negated_load_) return;
  capacity_ = values_.back();
  values_.pop_back();
}

// The work on a node is about that on a tensor whose ranks are the iterate's times the operator's.
SweepOptions Sweep::options() const {
  SweepOptions options{.part = NodeAction::part};
  if (tree_.comm().size() == 1) return options;
  options.ranks = node_ranks(iterate_);
  for (int node = 0; node < tree_.size(); ++node)
    options.ranks[node] *= tree_[node].is_leaf() ? 0 : op_.cores().states(tree_[node].children[1]);
  return options;
}

NodeAction Sweep::action(int node) const {
  if (tree_[node].is_leaf()) return NodeAction::of_leaf(space_.states(node));
  return NodeAction::upwards(op_.cores(), node, children_[node][0].states, children_[node][1].states,
                             iterate_[node].second_rank);
}

Matrix Sweep::load_columns(int node) const {
  if (!negated_load_) return {};
  const BlockNode& own = (*negated_load_)[node];
  if (tree_[node].is_leaf()) return own.leaf.values;
  return Contraction::upwards(own).expand(children_[node][0].load, children_[node][1].load);
}

Projection Sweep::project_inside(Task task, const NodeAction& action, View load_columns) const {
  const Matrix& basis = iterate_[task.node].values;
  Projection result{action.matrices(basis, TreeOperator::identity_state, *task.team)};
  if (negated_load_) result.load = product(transpose(basis), load_columns);
  if (!tree_[task.node].is_leaf()) {
    const auto& [first, second] = children_[task.node];
    result.reference = projected_sum(first.reference, second.reference, basis);
    result.sizes = combined_sizes(op_.cores().core(task.node), {0, 1, 2}, first.sizes, second.sizes, action.states());
    return result;
  }
  Matrix image = basis;
  scale_rows(image.view(), space_.energies(task.node));
  result.reference = product(transpose(basis), image);
  result.sizes.resize(action.states());
  action.each_image(Matrix(basis.view().column_range(0, 1)),
                    [&](Size state, const Matrix& own) { result.sizes[state] = std::sqrt(squared_norm(own)); });
  return result;
}

Projection Sweep::project_outside(Task task, int child, const Projection& other, const Projection& outside,
                                  View partners) const {
  const NodeAction across =
      NodeAction::downwards(op_.cores(), task.node, child, other.states, outside.states, outside.reference.rows());
  Projection result{.states = across.matrices(partners, TreeOperator::complete_state, *task.team),
                    .reference = projected_sum(other.reference, outside.reference, partners),
                    .sizes = combined_sizes(op_.cores().core(task.node), {1 - child, 2, child}, other.sizes,
                                            outside.sizes, across.states())};
  if (negated_load_)
    result.load =
        Contraction::downwards((*negated_load_)[task.node], child).projected(other.load, outside.load, partners, {});
  return result;
}

// Above the root is only the members' index, on which the mass meets minus their Ritz values.
Projection Sweep::above_root(const Vector& weights) const {
  const Size count = std::ssize(weights);
  Projection result{message_of(Matrix(count, count), Matrix()), Matrix(count, count), {}, {0, 1}};
  if (op_.has_capacity()) {
    result.states.emplace_back(count, count);
    result.sizes.push_back(values_[0]);
  }
  for (Size k = 0; k < count && !negated_load_; ++k) result.states[op_.mass_state()](k, k) = -values_[k];
  if (negated_load_) result.load = Matrix::scalar(weights[0]);
  return result;
}

HTensor Sweep::lowest_members(Size count) {
  if (tree_.owns(0)) iterate_[0].values = Matrix(iterate_[0].values.view().column_range(0, count));
  return std::move(iterate_);
}

std::vector<Sweep::Outside> Sweep::project_outsides(const Vector& weights) const {
  std::vector<Outside> outsides;
  tree_.comm().together([&] { outsides.resize(tree_.size()); });
  const auto project = [&](Task task, Message above) {
    const TensorNode& node = iterate_[task.node];
    Outside& own = outsides[task.node];
    if (above.empty()) {
      own = {above_root(weights), Matrix::identity(node.rank()), {1, 1}};
      scale_rows(own.coefficients.view(), weights);
    } else {
      own.projection = Projection::take_from(above, 2);
      own.coefficients = std::move(above[0]);
      own.inner_means = numbers_of(above[1]);
    }
    std::array<Message, 2> below;
    if (tree_[task.node].is_leaf()) return below;
    const TensorNode weighted{product(node.values, transpose(own.coefficients)), node.first_rank, node.second_rank};
    for (int child = 0; child < 2; ++child) {
      Qr factors = qr(unfold(weighted, child));
      below.at(child) = message_of(factors.r, row_matrix(means(children_[task.node].at(child).states, factors.r)));
      project_outside(task, child, children_[task.node].at(1 - child), own.projection, factors.q)
          .append_to(below.at(child));
      if (negated_load_) own.partners.at(child) = std::move(factors.q);
    }
    return below;
  };
  tree_.down(project, options());
  return outsides;
}

// The new basis is changed to the eigenfunctions of its mean field, in which the parent's operator is nearly diagonal.
Message Sweep::improve_node(Task task, std::array<Message, 2> below, Outside own, const LocalProblem& problem,
                            double negligible) {
  TensorNode& node = iterate_[task.node];
  const bool is_leaf = tree_[task.node].is_leaf();
  auto& [first, second] = below;
  if (!is_leaf) {
    children_[task.node] = {Projection::take_from(first, improved_size), Projection::take_from(second, improved_size)};
    node = {transform_children(node.values, first[old_basis], second[old_basis]), first[old_basis].rows(),
            second[old_basis].rows()};
  }
  const NodeAction within = action(task.node);
  Site site{space_, task.node, *task.team, within, own.projection, std::move(node.values), std::move(own.coefficients)};
  site.start = site.point = product(site.basis, transpose(site.coefficients));
  site.load_columns = load_columns(task.node);
  site.load_factor = std::move(own.load_factor);
  site.inner_means = std::move(own.inner_means);
  site.capacity = capacity_;
  double cost_below = 0;
  if (is_leaf) {
    site.reference_rows = space_.energies(task.node);
  } else {
    site.reference_rows =
        pairwise_sums(diagonal(children_[task.node][0].reference), diagonal(children_[task.node][1].reference));
    site.field_rows = pairwise_sums(first[field_energies].values(), second[field_energies].values());
  }
  if (!is_leaf && negated_load_) {
    // Both children have mended the part of the residual that they share, so only one of their changes can be taken.
    const int child = first[found_costs](0, 0) > second[found_costs](0, 0) ? 0 : 1;
    site.start =
        folded(own.partners.at(child), below.at(child)[better_coefficients], child, below.at(1 - child)[old_basis]);
    cost_below = below.at(child)[found_costs](0, 0);
  }

  Improvement found =
      task.node == 0 ? problem.solve_root(site, negligible) : problem.extend(site, negligible / tree_.size());
  for (double& cost : found.costs) cost += cost_below;
  node.values = std::move(found.basis);
  if (task.node == 0) return message_of(side_by_side(row_matrix(found.values), row_matrix(found.costs)));

  counters().max_rank = std::max(counters().max_rank, static_cast<int>(node.rank()));
  Projection inside = project_inside(task, within, site.load_columns);
  // Computed overlaps would triple the rounding of the basis at each node of a chain.
  const Matrix overlaps = found.is_extension
                              ? Matrix(Matrix::identity(node.rank()).view().column_range(0, site.basis.columns()))
                              : product(transpose(node.values), site.basis);
  const Eigenpairs field = mean_field(inside.states, means(site.outside.states, transposed(site.coefficients)),
                                      product(site.coefficients, transpose(overlaps)));
  inside.rotate(field.vectors);
  node.values = product(node.values, transpose(field.vectors));
  Message message = message_of(product(field.vectors, overlaps), row_matrix(field.values), row_matrix(found.costs),
                               negated_load_ ? product(transpose(found.solution), node.values) : Matrix());
  std::move(inside).append_to(message);
  return message;
}

Vector Sweep::improve(const LocalProblem& problem, const Vector& weights, double negligible) {
  const PhaseTimer timer(Phase::sums);
  std::vector<Outside> outsides = project_outsides(weights);
  if (negated_load_) {
    const EnergyProfile profile =
        energy_profile(written_out(*negated_load_), [](int, const Support& rows) { return Vector(rows.size()); });
    tree_.each_node([&](int node) {
      scale((outsides[node].load_factor = square_root_factor(profile.nodes[node].outer)).view(), weights[0]);
    });
  }
  const auto extend = [&](Task task, Message first, Message second) {
    return improve_node(task, {std::move(first), std::move(second)}, std::move(outsides[task.node]), problem,
                        negligible);
  };
  const Vector root = tree_.up(extend, options())[0];
  const auto middle = root.begin() + std::ssize(weights);
  values_.assign(root.begin(), middle);
  return {middle, root.end()};
}

}  // namespace htwave
