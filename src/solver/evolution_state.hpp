// All that an evolution depends on besides the problem and the settings. Functions are those of the unknown
// sqrt(rho) u, and their norms and errors are in L2 with the capacity, on the unit cube.
#pragma once

#include "core/rigour.hpp"
#include "solver/state.hpp"

namespace htwave {

/// The evolution at one time, in units of 2^exponent.
struct Moment {
  double time = 0;
  Iterate function{};
  std::int64_t exponent = 0;
  double norm = 0;                   ///< a lower bound of that of the function
  double error = 0;                  ///< a bound
  double noise = 0;                  ///< what the errors of the data and rounding alone would make of it
  double estimate = 0;               ///< of the error
  Rigour rigour = Rigour::enclosed;  ///< of all data so far
  bool is_proven = true;             ///< of all rates so far

  /// Over the norm of the solution.
  [[nodiscard]] double relative_error() const {
    return error == 0 ? 0 : (error < norm ? error / (norm - error) : HUGE_VAL);
  }
  [[nodiscard]] Scaled absolute(double size) const { return {size, exponent}; }

  template <class Visit>
  void numbers(const Visit& visit) {
    visit("time", time);
    visit("exponent", exponent);
    visit("norm", norm);
    visit("error", error);
    visit("noise", noise);
    visit("estimate", estimate);
    visit("rigour", rigour);
    visit("is_proven", is_proven);
  }
};

/// The short time after a start that jumps or misses the boundary conditions. Its first slabs are *smoothed*: their
/// errors count by what is left of them at its end. These sizes are in the units of the moment.
struct Layer {
  double start = 0;
  double end = 0;
  double smoothed = 0;  ///< bounds the errors of those slabs, from the end on
  double others = 0;    ///< bounds all other errors now
};

/// What a slab learns for the next.
struct SlabMemory {
  Iterate bases{};    ///< the last function without its lifting, in the bases of its whole slab
  double length = 0;  ///< that the next should have; 0 if there has been none
  double decay = 0;   ///< the rate at which the norm has fallen, in the operator's units
  // The certified residual over the predicted one, as far as it is blamed on all parts, and beyond that on the ranks.
  double underrating = 1;
  double rank_underrating = 1;
  int count = 0;  ///< in this pass
};

struct EvolutionState {
  Moment now{};
  SlabMemory slabs{};
  Layer layer{};                 ///< it is over if its end has come
  std::vector<Moment> stored{};  ///< the best so far at each stored time, in order
  int pass = 1;
  double tightness = 1;         ///< multiplies the errors that a pass aims for
  double shortfall = HUGE_VAL;  ///< the largest error over the wanted one, when the pass began
  int stalls = 0;               ///< passes that have not lowered that
  int exhausted_rank = 0;       ///< a limit on ranks that has bound in this pass
  int cause = 0;                ///< of most of the noise: an Origin, or one of the two below
  double aim = 0;               ///< a digest of the tolerance, the times and the quantities

  static constexpr int rounding_cause = -1;
  static constexpr int data_cause = -2;
};

[[nodiscard]] StateRecord record_of(EvolutionState state, std::vector<Progress> history);
/// Throws a file error if something is missing or inconsistent. Collective.
[[nodiscard]] EvolutionState evolution_state(const StateRecord& record);

}  // namespace htwave
