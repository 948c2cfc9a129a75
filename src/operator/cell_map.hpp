// An operator in two coordinates that is only a diffusion, and constant on each of many rectangles. Its solutions have
// no low rank, so functions and loads are written out on products of grids. See docs/cell-maps.md.
#pragma once

#include <optional>

#include "operator/load.hpp"
#include "space/plane_elements.hpp"

namespace htwave {

/// The sum over i and j of core(i, j) times function i of the root's first child, times function j of its second.
struct PlaneSum {
  std::array<Cellwise, 2> factors{};
  Matrix core{};

  [[nodiscard]] std::array<Grid, 2> grids() const { return {factors[0].grid, factors[1].grid}; }
};

/// What `leaf` and `root` return on their owners, on every process. Collective.
[[nodiscard]] PlaneSum plane_sum(const Tree& tree, const std::function<Cellwise(int node)>& leaf,
                                 const std::function<Matrix()>& root = {});
[[nodiscard]] PlaneSum plane_sum(const CellTensor& v);
/// Cell by cell, on grids that refine the function's.
[[nodiscard]] PlanePair gradient_on(const PlaneSum& v, const std::array<Grid, 2>& grids, Size terms);

struct CellMap {
  std::array<Grid, 2> grids{};
  PlanePair diffusion{};  ///< as it is fitted
  PlanePair lowest{};     ///< positive, and no larger than the true diffusion, but on slivers
  /// For each cell, the width on which the place of the jump at its lower end is uncertain.
  std::array<Vector, 2> slivers{};
  PlaneFaces faces{};    ///< the Dirichlet ones, of which there is at least one
  double reference = 0;  ///< the lesser diffusion of the reference's lines

  /// These grids with the map's breaks, or nothing if elements of this degree would be too many or too narrow.
  [[nodiscard]] std::optional<std::array<Grid, 2>> joined(const std::array<Grid, 2>& own, Size degree) const;
  /// Numbers for the map's cells, on the cells of finer grids.
  [[nodiscard]] PlanePair spread(const PlanePair& numbers, const std::array<Grid, 2>& finer) const;
};

inline constexpr Size most_map_unknowns = 1200;      ///< in one coordinate
inline constexpr double narrowest_map_cell = 1e-11;  ///< of the side

/// Nothing if the operator is of another kind. The same on all processes. Collective.
[[nodiscard]] std::optional<CellMap> cell_map(const Operator& op);

/// A load g as a field s, with g(phi) = integral of s . grad phi for all phi that vanish on the Dirichlet faces.
class LoadFlux {
 public:
  /// Collective.
  LoadFlux(const Operator& op, const Load& load, const PlaneFaces& faces);

  struct Projection {
    PlanePair field{};
    std::array<Vector, 2> losses{};  ///< by coordinate and cell; their sum bounds the squared L2 norm of what is lost
    double rounding = 0;             ///< in L2
  };
  [[nodiscard]] Projection on(const std::array<Grid, 2>& grids, Size terms) const;

 private:
  int held_;  // a coordinate with a Dirichlet face
  std::array<Functionals, 2> columns_;
  Matrix core_;
  Cellwise integrated_;  // the plain parts of that coordinate, as fluxes
};

}  // namespace htwave
