// Products of one-body states hold a high overtone of a mixed mode poorly, but the overtone below it leads there.
// See "The ladder" in docs/eigenvalue-solver.md. All functions are collective.
#pragma once

#include <optional>

#include "operator/operator.hpp"
#include "solver/state.hpp"

namespace htwave {

/// About an eigenpair, with the mass 1.
struct Rung {
  Iterate function{};
  double value = 0;
};

/// The part of a function that is orthogonal to the `known` ones, unless these hold most of it. They are tried in turn.
[[nodiscard]] std::optional<Rung> new_part(const Operator& op, const CellTensor& function, const FamilyList& known,
                                           int rank_limit);

/// Raises eigenfunctions by one quantum of a *mode*, which is a linear function of the coordinates that are not
/// periodic. The modes are those whose products with the ground state are Ritz functions.
class Ladder {
 public:
  /// `op` must outlive the ladder.
  Ladder(const Operator& op, const CellTensor& ground_state, int rank_limit);

  /// Appends the states that lie one quantum above known[k] and about below the `ceiling`, unless they are known.
  void climb(Size k, double ceiling, std::vector<Rung>& known) const;

 private:
  const Operator& op_;
  int rank_limit_;
  Vector quanta_;  // increasing
  Matrix slopes_;  // a row for each mode, and a column for each coordinate
};

}  // namespace htwave
