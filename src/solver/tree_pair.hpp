#pragma once

#include <memory>

#include "operator/form.hpp"
#include "solver/iterative.hpp"

namespace htwave {

/// The tree for a problem beyond the paper's, unless the user names one. A stored function brings its own. Collective.
[[nodiscard]] TreeShape default_tree(const Communicator& comm, const Form& form, const Problem& problem,
                                     const std::optional<StoredFunction>& stored, TreeShape otherwise);

/// The tree that a solver works on, without time, and that of its files. They differ where the work on the linear tree
/// goes faster on its two chains. All members but stored_tree() are collective.
struct TreePair {
  TreePair(const Communicator& comm, const Form& form, const Settings& settings);

  /// The tree of results and checkpoints.
  [[nodiscard]] const Tree& stored_tree() const { return linear_tree ? *linear_tree : tree; }
  /// From the solver's tree to that one, and back.
  [[nodiscard]] Iterate to_stored_tree(Iterate v) const;
  [[nodiscard]] StateRecord to_stored_tree(StateRecord record) const;
  [[nodiscard]] Iterate from_stored_tree(Iterate v) const;
  [[nodiscard]] StateRecord from_stored_tree(StateRecord record) const;
  [[nodiscard]] StoredFunction from_stored_tree(const StoredFunction& function) const;
  [[nodiscard]] Source from_stored_tree(Source source) const;

  std::unique_ptr<Tree> linear_tree;  // if the solver works on its two chains
  Tree tree;
};

}  // namespace htwave
