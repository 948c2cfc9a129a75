#pragma once

#include <map>
#include <memory>

#include "operator/operator.hpp"
#include "space/cell_tensor.hpp"
#include "space/eigenfunctions.hpp"
#include "tensor/node_action.hpp"

namespace htwave {

/// The elements of one coordinate, in the eigenfunctions of its line. These are orthonormal in L2.
struct LeafSpace {
  LeafSpace(const Operator& op, int node, Eigenfunctions found);

  [[nodiscard]] const Grid& grid() const { return values.grid; }

  Eigenfunctions basis;
  Cellwise values;
  StateMatrices states;
};

/// A space for each leaf, on its owner. Leaves with equal data and grids share theirs. All members are collective.
class LeafSpaces {
 public:
  /// `op` must outlive this object.
  explicit LeafSpaces(const Operator& op) : op_(&op), spaces_(op.tree().size()) {}

  [[nodiscard]] const LeafSpace& operator[](int node) const { return *spaces_[node]; }
  /// Changes to the grids of v, and returns v in the spaces.
  [[nodiscard]] HTensor enter(const CellTensor& v);
  [[nodiscard]] CellTensor leave(HTensor v) const;

 private:
  const Operator* op_;
  std::vector<std::shared_ptr<const LeafSpace>> spaces_;
};

}  // namespace htwave
