// Functions on a slab, whose tree has that of space as the first child of its root, and time as the second.
// All functions are collective.
#pragma once

#include "galerkin/galerkin_space.hpp"

namespace htwave {

/// A function of space times the first of so many Legendre polynomials in time. The others have the coefficient zero.
[[nodiscard]] CellTensor constant_in_time(const CellTensor& v, const Tree& slab, const Span& span, Size terms = 1);
/// At the start (0) or the end (1) of its slab. It keeps all bases below its root.
[[nodiscard]] CellTensor at_slab_end(const CellTensor& v, int end, const Tree& space);

/// The L2 projection of each leaf.
[[nodiscard]] HTensor in_modes(const GalerkinSpace& space, const CellTensor& v);

struct ContinuedSlab {
  CellTensor function;
  double time_error = 0;  ///< about the residual that the change has made
};
/// Galerkin's solution on a slab meets its start only weakly. This is the function of one degree more that has the same
/// end, and starts from the projection of `start` on its bases. `start` is constant in time.
[[nodiscard]] ContinuedSlab continued(const GalerkinSpace& space, const HTensor& solution, const CellTensor& start);

}  // namespace htwave
