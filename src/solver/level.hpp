#pragma once

#include "certify/family_matrices.hpp"
#include "parallel/decisions.hpp"
#include "solver/state.hpp"

namespace htwave {

/// An eigenfunction that has a tensor of its own, and what is known of it.
struct Level {
  Iterate function{};
  Size number = 0;      ///< among the Ritz functions of the search; it names the level
  double estimate = 0;  ///< its Ritz value there
  int sweeps = 0;       ///< so far. From the first one on, `measured` holds
  int stalls = 0;       ///< sweeps in a row that have not lowered its residual
  int rank = 1;
  bool is_rank_capped = false;
  double tightness = 1;      ///< multiplies the residual that is wanted
  double aim = 1;            ///< multiplies that again, for the residual that a sweep aims at
  double record = HUGE_VAL;  ///< the least residual so far
  double flops = 0;          ///< about those of a sweep
  MeasuredFamily measured{};

  [[nodiscard]] double value() const { return sweeps > 0 ? measured.trial.quotient(0) : estimate; }
  /// A bound of its dual norm.
  [[nodiscard]] double residual() const { return std::sqrt(measured.trial.squared_residual(0)); }

  /// Appends all but the function, always as many numbers.
  void pack(Vector& numbers) const;
  [[nodiscard]] static Level unpacked(NumberReader& reader);
};

/// Of one function, whose residual should have about the dual norm `wanted`. Collective.
[[nodiscard]] MeasuredFamily measure_function(const Operator& op, const CellTensor& function, double wanted);

}  // namespace htwave
