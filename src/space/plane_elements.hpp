// Continuous elements on a product of two grids, for a diffusion that is constant on each of its cells.
#pragma once

#include <array>
#include <optional>

#include "space/cellwise.hpp"

namespace htwave {

/// A matrix for each of the two directions. Rows belong to the first coordinate, and columns to the second. For a field
/// of vectors they hold the Legendre coefficients of a Cellwise in both; for a diffusion, one number for each cell.
using PlanePair = std::array<Matrix, 2>;

struct PlaneFaces {
  std::array<std::array<bool, 2>, 2> fixed{};  ///< by coordinate and end; the functions vanish there
  std::optional<int> level{};                  ///< a coordinate on whose upper face they are constant
};

/// A function is a matrix of unknowns, for the products of the two bases.
class PlaneElements {
 public:
  /// Without a fixed face, the functions vanish at the first corner.
  PlaneElements(std::array<Grid, 2> grids, Size degree, const PlaneFaces& faces);

  /// The hats and bubbles of a coordinate, or their slopes. The first and the last are the hats at its ends.
  /// @pre `terms` is above the degree
  [[nodiscard]] Cellwise basis(int coordinate, Size terms, bool slopes = false) const;
  [[nodiscard]] PlanePair gradient(View unknowns, Size terms) const;

  /// The w for which `diffusion` grad w - `flux` is orthogonal to all gradients of the space, by nested dissection.
  /// Nothing if rounding makes a pivot negative. Cost: O(n^3) for n unknowns in each coordinate.
  [[nodiscard]] std::optional<Matrix> solve(const PlanePair& diffusion, const PlanePair& flux) const;

 private:
  class Dissection;

  [[nodiscard]] Size unknowns(int coordinate) const { return grids_.at(coordinate).cells() * degree_ + 1; }

  std::array<Grid, 2> grids_;
  Size degree_;
  PlaneFaces faces_;
};

/// Multiplies each cell of a field's component by its factor.
void scale_cells(Matrix& component, View factors);
/// The squared L2 norm of a field's component on each cell.
[[nodiscard]] Matrix squared_cell_norms(View component, Size terms);

}  // namespace htwave
