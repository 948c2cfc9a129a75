#pragma once

#include <span>
#include <string>

#include "operator/operator.hpp"
#include "space/cell_tensor.hpp"

namespace htwave {

/// Multiplication by a function on the box, as a tree operator whose root has one state. No error is kept, so what
/// follows from it is an estimate. All members are collective.
class Multiplier {
 public:
  /// The sum of the terms, whose coordinates have the user's numbers. Those that do not separate are fitted to the
  /// relative `accuracy`, and messages name `option`. The operator's tree must outlive this object.
  Multiplier(const Operator& op, std::span<const Term> terms, double accuracy, const std::string& option);
  /// The product of two.
  Multiplier(const Multiplier& first, const Multiplier& second);

  /// `factor` times the integrals over the unit cube of the function times each two members of the families, in turn.
  /// Cost: for each pair of families, the states times n r^3 at each node of a linear tree whose leaves have rank n.
  [[nodiscard]] Matrix between(std::span<const CellTensor> families, Scaled factor) const;

 private:
  struct Node {
    Size states = 0;
    std::vector<TreeOperator::Entry> core{};
    std::vector<Cellwise> functions{};  ///< of a leaf, one for each state
  };
  [[nodiscard]] Message joined(int node, const TensorNode& left, const TensorNode& right, Message first,
                               Message second) const;

  const Tree* tree_;
  std::vector<Node> nodes_;  // on their owners
  std::int64_t exponent_ = 0;
};

}  // namespace htwave
