#pragma once

#include "solver/evolution_setup.hpp"

namespace htwave {

/// The error that a pass may have at a stored time.
struct ErrorLimit {
  double time = 0;
  std::optional<Scaled> error{};  ///< nothing if the solution there is not known yet
};

/// What these limits leave for the error at an earlier time; nothing if there is none. Does not communicate.
[[nodiscard]] std::optional<Scaled> error_allowed(const EvolutionSetup& setup, std::span<const ErrorLimit> limits,
                                                  double time);

/// Chooses the next slab, solves it, and moves the state to its end. The limits are those after the state's time, in
/// order. See "Slabs" in docs/evolution.md. Collective.
void take_slab(const EvolutionSetup& setup, std::span<const ErrorLimit> limits, EvolutionState& state,
               Progress& progress);

}  // namespace htwave
