// Proven lower bounds of the lowest eigenvalues, which no search can undercut. See docs/eigenvalue-proofs.md.
#pragma once

#include <functional>
#include <memory>

#include "operator/operator.hpp"
#include "space/cell_tensor.hpp"

namespace htwave {

struct Minorant;

/// Where a proven lower bound of the second eigenvalue comes from, in the problem's units.
struct SecondFloor {
  double known = -HUGE_VAL;
  /// If set, it seeks one above the first quotient, and is costly. It must not communicate.
  std::function<double(const Minorant&, double quotient)> prove{};
};

class EigenFloors {
 public:
  /// `count` eigenvalues are wanted. `op` is the operator of the problem, with its coordinates in any order. Both must
  /// outlive this object.
  EigenFloors(const Operator& op, const ValidProblem& valid, Size count, SecondFloor second = {});
  EigenFloors(const EigenFloors&) = delete;
  EigenFloors& operator=(const EigenFloors&) = delete;
  ~EigenFloors();

  /// Lower bounds of the lowest quotients.size() + 1 eigenvalues, or of `count` if the operator is separable. They
  /// include its shift, as the increasing quotients do, and depend on the arguments alone. Costly proofs are tried only
  /// if the `family` with these quotients is given, and the tolerance is below 1. Collective.
  [[nodiscard]] Vector floors(const Vector& quotients, double tolerance, const CellTensor* family = nullptr) const;

  /// Whether counting on fine grids finds more eigenvalues than there are quotients, below a gap among them. That is
  /// strong evidence of a missed state, and no proof. Always false above two dimensions. Collective.
  [[nodiscard]] bool suspects_missed_state(const Vector& quotients) const;

 private:
  class Proofs;
  std::unique_ptr<Proofs> proofs_;  // with all that they have found so far
};

}  // namespace htwave
