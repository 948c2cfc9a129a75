// What a bound with terms of first order or with time rests on. See "Coercivity" in docs/drift.md.
// All functions are collective.
#pragma once

#include "problem/validation.hpp"
#include "solver/iterative.hpp"

namespace htwave {

/// A lower bound of the lowest eigenvalue.
struct LeastEigenvalue {
  double value = -HUGE_VAL;
  bool is_proven = true;  ///< if not, it assumes that no eigenvalue was missed
};

/// How far below the eigenvalue a bound may lie. Either will do.
struct EigenvalueSlack {
  double absolute = 0;
  double relative = 0;
};

/// At least the proven bound `known`. The problems are ones that `eigen` takes, and are tried in turn while the bound
/// is negative. One that is not proven is taken only if the proven ones fall short by several times the slack.
[[nodiscard]] LeastEigenvalue least_eigenvalue(const Communicator& comm, std::span<const Problem> symmetric,
                                               double known, EigenvalueSlack slack, const Settings& settings);

/// The formulas of the weights to try, the best first. None if the problem has a weight or needs none.
[[nodiscard]] std::vector<std::string> weights_to_try(const Communicator& comm, const ValidProblem& valid,
                                                      Defaults defaults);

}  // namespace htwave
