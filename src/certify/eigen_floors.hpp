// Proven lower bounds of the lowest eigenvalues, which no search can undercut.
#pragma once

#include <map>
#include <optional>

#include "operator/operator.hpp"
#include "space/cell_tensor.hpp"

namespace htwave {

class EigenFloors {
 public:
  /// `count` eigenvalues are wanted. The operator must outlive this object.
  EigenFloors(const Operator& op, Size count) : op_(&op), count_(count) {}

  /// Lower bounds of the lowest quotients.size() + 1 eigenvalues, or of `count` if the operator is separable. They
  /// include its shift, as the increasing quotients do, and depend on the arguments alone. Costly proofs are tried only
  /// if the `family` with these quotients is given. Collective.
  [[nodiscard]] Vector floors(const Vector& quotients, double tolerance, const CellTensor* family = nullptr) const;

 private:
  const Operator* op_;
  Size count_;
  mutable std::map<std::pair<Size, std::optional<double>>, Vector> floors_;  // by their number and accuracy
};

}  // namespace htwave
