#pragma once

#include "field/field_samples.hpp"

namespace htwave {

struct FoundChain {
  ParameterChain chain;
  SpaceSolution top;  ///< for the functions of the chain
  bool rank_capped = false;
};

/// The functions of the parameters that hold the solution of an equation to about the relative `accuracy` in energy.
/// `shapes` is at the points of the equation. The values are only returned for a flux. Collective.
[[nodiscard]] FoundChain find_chain(const Operator& op, const SpaceEquation& equation, const FieldShapes& shapes,
                                    const FieldSamples& samples, double accuracy, int rank_limit);

}  // namespace htwave
