// The wells of the whole potential, as products that have relaxed in their mean field. All functions are collective,
// and the coordinator decides.
#pragma once

#include <optional>

#include "engine/product_model.hpp"
#include "engine/product_states.hpp"

namespace htwave {

struct Well {
  double energy = 0;              ///< of its product
  double kinetic = 0;             ///< the part of that which is owed to derivatives
  bool is_at_wall = false;        ///< a factor is held only by a Dirichlet face, towards which its field falls
  bool is_home = false;           ///< products of the eigenfunctions of the terms in single coordinates lie in it too
  Vector bottom{};                ///< a point of the box, by the coordinates of the tree
  std::vector<Vector> factors{};  ///< of its product, by coordinate and cell of the model
  std::vector<Vector> potentials{};   ///< likewise: the rim of the mean field
  std::vector<Vector> stiffnesses{};  ///< likewise
};

/// From many starts, within a limit on the work. They are distinct, and their energies increase.
[[nodiscard]] std::vector<Well> find_wells(const ProductModel& model, const CellTensor& lowest_product);

/// The well around a point, which is given by the coordinates of the tree. Refuses a point that is at no minimum.
[[nodiscard]] Well well_around(const ProductModel& model, const Vector& point);

/// Whether a product that starts where this one is largest relaxes into the well.
[[nodiscard]] bool lies_in(const ProductModel& model, const Well& well, const CellTensor& product);

/// The lowest eigenfunctions of each coordinate's mean field in the well. The arguments must outlive the result.
[[nodiscard]] LevelSource well_levels(const ProductModel& model, const Well& well);

/// A point by the users' coordinates, as --well takes it.
[[nodiscard]] std::string point_text(const ProductModel& model, const Vector& point);

}  // namespace htwave
