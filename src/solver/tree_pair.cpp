#include "solver/tree_pair.hpp"

#include <algorithm>

#include "solver/two_chains.hpp"

namespace htwave {
namespace {

/// The work grows with their cube on the linear tree, and with their square on the balanced one.
constexpr int most_chained_parameters = 64;
constexpr int shortest_two_chains = 4;

/// With parameters, the work lies at one end of the linear tree, and all processes share its nodes there.
bool suits_two_chains(const Form& form, const Settings& settings) {
  return settings.method == Method::galerkin && settings.tree == TreeShape::linear && form.dim >= shortest_two_chains &&
         std::ranges::count(form.axes, Coordinate::Kind::parameter, &Coordinate::kind) == 0 &&
         (form.products.size() > 0 || !form.products.pairs.empty() || form.may_be_indefinite);
}

int coordinates_without_time(const Form& form) {
  return static_cast<int>(form.axes.size()) - (form.axes.back().is_time() ? 1 : 0);
}

}  // namespace

TreeShape default_tree(const Communicator& comm, const Form& form, const Problem& problem,
                       const std::optional<StoredFunction>& stored, TreeShape otherwise) {
  if (stored) {
    const Tree balanced(comm, problem.dim + problem.parameters, TreeShape::balanced);
    return stored->children == balanced.children() ? TreeShape::balanced : TreeShape::linear;
  }
  const bool is_uncoupled = form.may_be_indefinite && form.products.size() == 0 && form.products.pairs.empty();
  const bool is_chain =
      (form.is_chain || is_uncoupled || problem.parameters > 0) && problem.parameters <= most_chained_parameters;
  return is_chain ? TreeShape::linear : otherwise;
}

TreePair::TreePair(const Communicator& comm, const Form& form, const Settings& settings)
    : linear_tree(suits_two_chains(form, settings)
                      ? std::make_unique<Tree>(comm, form.dim, settings.tree, settings.scalapack_min_rank)
                      : nullptr),
      tree(linear_tree ? Tree(comm, form.dim, Tree::TwoChains{}, settings.scalapack_min_rank)
                       : Tree(comm, coordinates_without_time(form), settings.tree, settings.scalapack_min_rank)) {}

Iterate TreePair::to_stored_tree(Iterate v) const {
  return linear_tree ? share(on_linear_tree(*v, *linear_tree)) : std::move(v);
}

StateRecord TreePair::to_stored_tree(StateRecord record) const {
  for (auto& [name, tensor] : record.tensors) tensor = to_stored_tree(tensor);
  return record;
}

Iterate TreePair::from_stored_tree(Iterate v) const {
  return linear_tree ? share(on_two_chains(*v, tree)) : std::move(v);
}

StateRecord TreePair::from_stored_tree(StateRecord record) const {
  if (!linear_tree) return record;
  for (auto& [name, tensor] : record.tensors) {
    check_consistency(tensor->tensor, "a tensor of the checkpoint");
    tensor = from_stored_tree(tensor);
  }
  return record;
}

StoredFunction TreePair::from_stored_tree(const StoredFunction& function) const {
  return linear_tree ? on_two_chains(function, *linear_tree, tree) : function;
}

Source TreePair::from_stored_tree(Source source) const {
  if (source.stored) source.stored = from_stored_tree(*source.stored);
  return source;
}

}  // namespace htwave
