#pragma once

#include <memory>
#include <optional>

#include "operator/load.hpp"
#include "richardson/wavelet_operator.hpp"
#include "solver/iterative.hpp"

namespace htwave {

/// All of a linear solve that does not depend on the right-hand side. All members but the accessors are collective.
struct SolverSetup {
  /// `comm` must outlive the set-up.
  SolverSetup(const Communicator& comm, Problem problem, const Settings& given, Defaults defaults);

  /// False if a set-up that had known of this load would have chosen another tree, in order to take it.
  [[nodiscard]] bool takes(const StoredFunction& load) const;
  [[nodiscard]] double data_accuracy() const;
  /// Also settles the settings that follow from the kind of problem.
  [[nodiscard]] Form make_form(const Communicator& comm, Defaults defaults);
  /// The exponent is chosen, unless it is given.
  void make_operator(std::optional<std::int64_t> exponent);
  /// If Richardson does not suit the problem, changes the method if it `may_switch`, and otherwise refuses.
  void set_up_wavelets(bool may_switch, const Load& load);

  /// The tree of results and checkpoints.
  [[nodiscard]] const Tree& stored_tree() const { return linear_tree ? *linear_tree : tree; }
  /// From the solver's tree to that one, and back.
  [[nodiscard]] Iterate to_stored_tree(Iterate v) const;
  [[nodiscard]] StateRecord to_stored_tree(StateRecord record) const;
  [[nodiscard]] StateRecord from_stored_tree(StateRecord record) const;
  [[nodiscard]] StoredFunction from_stored_tree(const StoredFunction& function) const;
  [[nodiscard]] Source from_stored_tree(Source source) const;

  Settings settings;
  ValidProblem valid;
  std::int64_t matrix_bytes;
  std::optional<Form> first_form;     // the tree depends on it
  std::unique_ptr<Tree> linear_tree;  // if the solver works on its two chains
  Tree tree;
  bool has_default_tree;
  double condition = 1;
  std::unique_ptr<Operator> op;
  std::unique_ptr<WaveletOperator> wavelets;  // for Richardson
};

}  // namespace htwave
