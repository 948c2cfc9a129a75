// Estimates of the lowest eigenvalue of a DriftModel's symmetric part under a weight.
#pragma once

#include "operator/drift_model.hpp"

namespace htwave {

/// The lowest eigenpair of one line. The mean and variance are those of the eigenfunction's square.
struct LineGround {
  double value = 0;
  double mean = 0;
  double variance = 0;
};

/// Of -K z'' + (V - K psi'^2 - (b + v) psi' - (b - v)' / 2) z, with (b - v) n / 2 on free faces. The term (b - v)' is
/// left out if the divergence is known to vanish.
[[nodiscard]] LineGround line_ground(const DriftLine& line, const WeightShape& shape, bool is_solenoidal);

/// The sum of the lines' eigenvalues and the reaction, corrected for the couplings: each line acts as the harmonic
/// oscillator with its variance, and these are split into normal modes.
[[nodiscard]] double model_eigenvalue(const DriftModel& model, std::span<const WeightShape> shapes,
                                      std::span<const LineGround> grounds);

}  // namespace htwave
