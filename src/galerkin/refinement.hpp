// Chooses Galerkin's grids. All functions are collective, and grids are by leaf, on its owner.
#pragma once

#include "galerkin/galerkin_space.hpp"

namespace htwave {

/// The eigenfunctions of a coupled problem's lines cost the cube of their cells.
inline constexpr Size most_coupled_cells = 1 << 9;
/// Of the shifts at the two ends of a band.
inline constexpr double band_ratio = 10;

/// A line's equations for the eigenvalues of the other coordinates that lie around `shift`.
struct Band {
  double shift = 0;
  Matrix mixing;  ///< the rows combine the source's columns
};

struct Bands {
  std::vector<Band> bands;
  Matrix all;  ///< the Gram matrix of the other coordinates, for all bands together. The load's columns are its last
};

/// The equations that a line's grid must serve.
struct LineProblem {
  std::function<Functionals(const Grid& grid, Size terms)> source;
  Bands bands;
  std::function<double(double energy)> budget;  ///< for the squared error, given the energy of the solutions
  Size most_cells = most_coupled_cells;
  Size degree = element_degree;
  double narrowest = 0;  ///< narrower cells stay as they are, and their errors do not count
};

struct LineErrors {
  double energy = 0;         ///< of the solutions
  double squared_error = 0;  ///< about what the grid missed of them before
};

/// Splits the cells of one line until the error is within the budget. Does not communicate.
LineErrors refine_line(const Operator& op, int node, const Load& load, const LineProblem& problem, Grid& grid);

/// A leaf's side, with breaks where the coefficients or the load jump. Does not communicate.
[[nodiscard]] Grid jump_grid(const Operator& op, const Load& load, int node);

/// With breaks where the coefficients jump, and fine enough to see the load.
[[nodiscard]] std::vector<Grid> initial_grids(const Operator& op, const Load& load);

struct Refinement {
  std::vector<Grid> grids;
  double norm = 0;  ///< about the energy norm of the solution that they are for
};

/// Refines the grids of `space` until they hold the reference's solution for `source`, to a relative error in energy.
/// Each line does so for itself, against the other coordinates as `space` resolves them. So a second call may find
/// more. `load` is that of the source. The error is relative to `least_norm` if that is larger than the solution.
[[nodiscard]] Refinement refined_grids(const Operator& op, const GalerkinSpace& space, const Residual& source,
                                       const Load& load, double accuracy, double least_norm);

}  // namespace htwave
