// A small subspace of a line's elements that holds the evolution of a few functions at all times.
#pragma once

#include "space/elements.hpp"

namespace htwave {

/// The times for which a subspace is wanted.
struct EvolutionScales {
  double floor = 0;    ///< from 0 up to the lowest eigenvalue
  double ceiling = 0;  ///< about the highest
  double time = 0;     ///< the latest
};

/// The span of products of resolvents applied to the functions, or all elements if that is hardly smaller. It loses
/// about 1 of their evolution, so their sizes say what is wanted; the caller must bound that. The columns are
/// orthonormal coordinates for `solver`, which is the one for the shift 1 / time.
[[nodiscard]] Matrix resolvent_space(const Elements& elements, const ElementSolver& solver, const Cellwise& functions,
                                     const EvolutionScales& scales);

}  // namespace htwave
