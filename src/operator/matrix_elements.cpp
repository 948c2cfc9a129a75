#include "operator/matrix_elements.hpp"

#include <algorithm>
#include <map>

#include "linalg/products.hpp"
#include "operator/residual.hpp"
#include "space/projection.hpp"

namespace htwave {
namespace {

constexpr Size many_element_states = 32;

}  // namespace

Message joined_elements(std::span<const TreeOperator::Entry> entries, Size count, const TensorNode& left,
                        const TensorNode& right, const Message& first, const Message& second) {
  // For each state of the node and of its second child, the combination of the first child's.
  std::vector<std::map<int, Matrix>> parts(count);
  std::vector<int> uses(second.size());
  for (const auto& [state, value] : entries) {
    const auto [part, is_new] = parts[state[2]].try_emplace(state[1], left.first_rank, right.first_rank);
    add(value, first[state[0]], part->second.view());
    uses[state[1]] += is_new ? 1 : 0;
  }
  const Size width = left.second_rank * right.rank();
  std::vector<Matrix> halves(second.size());
  Matrix image(left.values.rows(), right.rank());
  Message states;
  for (const std::map<int, Matrix>& own : parts) {
    if (own.empty()) std::ranges::fill(image.values(), 0.0);
    double keep = 0;
    for (const auto& [state, combination] : own) {
      if (halves[state].size() == 0) halves[state] = transform_second(right.values, second[state]);
      multiply(combination, halves[state].view().reshaped(right.first_rank, width),
               image.view().reshaped(left.first_rank, width), 1, std::exchange(keep, 1));
      if (--uses[state] == 0) halves[state] = {};
    }
    states.push_back(product(transpose(left.values), image));
  }
  return states;
}

MatrixElements::MatrixElements(const Operator& op, std::vector<const CellTensor*> families)
    : op_(op), families_(std::move(families)), leaves_(op.tree().size()) {
  op.tree().each_leaf([&](int node, int) {
    // The integrals are exact on any grid. Many factors would pay for each break of the line's coefficients.
    Grid grid = families_[0]->grids[node];
    if (op.cores().states(node) <= many_element_states) grid = op.line(node).with_coefficient_breaks(grid);
    Size terms = 0;
    for (const CellTensor* family : families_) {
      grid = with_breaks(grid, family->grids[node].breaks);
      terms = std::max(terms, family->terms(node));
    }
    const std::vector<LeafOperator> states = op.factors(node).projected_states(op.states(node), grid, terms);
    Size with_fluxes = 0;  // the later states have none
    for (Size state = 0; state < std::ssize(states); ++state) {
      for (const LeafTerm& term : states[state])
        with_fluxes = (term.derivatives & test_derivative) != 0 ? state + 1 : with_fluxes;
    }
    for (const CellTensor* family : families_) {
      Continuous frame = with_slopes(family->leaf(node), grid);
      frame = {projected(frame.values, grid, terms), projected(frame.slopes, grid, terms)};
      const Size rank = frame.values.columns();
      Functionals images{Cellwise::zero(grid, terms, std::ssize(states) * rank),
                         Cellwise::zero(grid, terms, with_fluxes * rank)};
      for (Size state = 0; state < std::ssize(states); ++state) {
        for (const LeafTerm& term : states[state]) add_image(term, frame, images, state * rank);
      }
      leaves_[node].push_back({std::move(frame.values.coefficients), std::move(frame.slopes.coefficients),
                               std::move(images.plain.coefficients), std::move(images.flux.coefficients)});
    }
  });
}

Message MatrixElements::at_leaf(int node, Size left, Size right) const {
  const Leaf& tests = leaves_[node][left];
  const Leaf& trials = leaves_[node][right];
  Matrix all = product(transpose(tests.values), trials.plain_images);
  multiply(transpose(tests.slopes), trials.flux_images, all.view().column_range(0, trials.flux_images.columns()), 1, 1);
  Message states;
  for (Size column = 0; column < all.columns(); column += trials.values.columns())
    states.emplace_back(all.view().column_range(column, trials.values.columns()));
  return states;
}

std::vector<Matrix> MatrixElements::between(Size left, Size right) const {
  const Tree& tree = op_.tree();
  const Vector root = tree.up([&](Task task, const Message& first, const Message& second) {
    const int node = task.node;
    std::vector<TreeOperator::Entry> entries = op_.cores().core(node);
    if (node == 0) entries.push_back({{}, 1});
    Message states = first.empty() ? at_leaf(node, left, right)
                                   : joined_elements(entries, op_.cores().states(node), families_[left]->tensor[node],
                                                     families_[right]->tensor[node], first, second);
    if (node != 0) return states;
    Matrix all = stacked(states);
    all.reshape(1, all.size());
    return message_of(side_by_side(Matrix::scalar(static_cast<double>(states[0].columns())), all));
  })[0];
  const auto columns = static_cast<Size>(root[0]);
  const Size size = (std::ssize(root) - 1) / op_.cores().states(0);
  std::vector<Matrix> states;
  for (Size first = 1; first < std::ssize(root); first += size)
    states.emplace_back(View{root.data() + first, size / columns, columns, columns});
  return states;
}

}  // namespace htwave
