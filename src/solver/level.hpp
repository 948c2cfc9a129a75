#pragma once

#include "certify/family_matrices.hpp"
#include "parallel/decisions.hpp"
#include "solver/state.hpp"

namespace htwave {

/// Before so many sweeps a level may still sink, whatever its residual.
inline constexpr int fewest_level_sweeps = 2;

/// An eigenfunction that has a tensor of its own, and what is known of it.
struct Level {
  Iterate function{};
  Size number = 0;      ///< in the order in which the levels were added; it names the level
  double estimate = 0;  ///< its value then
  int sweeps = 0;       ///< so far. From the first one on, `measured` holds
  int stalls = 0;       ///< sweeps in a row that have not lowered its residual
  int rank = 1;
  bool is_rank_capped = false;
  bool is_blunt = false;  ///< its residual has only the cheap bound, though the sharp one would gain
  bool is_from_ladder = false;
  double climbed = 0;        ///< the value up to which the ladder has looked above it
  double tightness = 1;      ///< multiplies the residual that is wanted
  double aim = 1;            ///< multiplies that again, for the residual that a sweep aims at
  double record = HUGE_VAL;  ///< the least residual so far
  double lowest = HUGE_VAL;  ///< the least value after a sweep
  double flops = 0;          ///< about those of a sweep
  double sharpening = 0;     ///< what the sharp bound of its residual last gained on the cheap one; 0 if unknown
  MeasuredFamily measured{};

  [[nodiscard]] double value() const { return sweeps > 0 ? measured.trial.quotient(0) : estimate; }
  [[nodiscard]] bool is_young() const { return sweeps < fewest_level_sweeps; }
  /// A bound of its dual norm.
  [[nodiscard]] double residual() const { return std::sqrt(measured.trial.squared_residual(0)); }

  /// About what the sharp bound would make of it.
  [[nodiscard]] double sharp_residual() const { return is_blunt ? residual() / sharpening : residual(); }

  /// Sets `measured` for a function whose residual should have about the dual norm `target`. The level is finished
  /// once that is below `enough`. Collective.
  void measure(const Operator& op, const CellTensor& state, double target, double enough);

  /// Appends all but the function, always as many numbers.
  void pack(Vector& numbers) const;
  [[nodiscard]] static Level unpacked(NumberReader& reader);
};

[[nodiscard]] Families functions_of(std::span<const Level> levels);

}  // namespace htwave
