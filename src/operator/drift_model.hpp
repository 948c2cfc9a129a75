// A rough model of an operator with first-order terms, from which the norm's weight is chosen. No bound rests on it.
#pragma once

#include "linalg/matrix.hpp"
#include "problem/validation.hpp"

namespace htwave {

/// A factor e^(2 psi) of the weight, with psi' = curvature (x - centre) + tilt.
struct WeightShape {
  double curvature = 0;
  double centre = 0;  ///< in the box
  double tilt = 0;

  [[nodiscard]] double slope(double x) const { return curvature * (x - centre) + tilt; }
  [[nodiscard]] double psi(double x) const { return (curvature / 2 * (x - centre) + tilt) * (x - centre); }
  [[nodiscard]] bool is_flat() const { return curvature == 0 && tilt == 0; }
  /// The largest psi on a side less the least. @pre the curvature or the tilt is zero, or the centre is an end
  [[nodiscard]] double variation(const Side& side) const;
};

/// One coordinate, with the coefficients averaged over the others.
struct DriftLine {
  Side side{};
  double diffusion = 0;
  double mean = 0;         ///< about which the other coordinates' fields are linearised
  WeightShape balanced{};  ///< the weight that would make the linearised operator symmetric, as far as a product can
  Vector mesh{};           ///< increasing; every other point lies in the middle between its neighbours
  // At these points:
  Vector sum{};         ///< of b and v
  Vector difference{};  ///< b - v
  Vector potential{};
  Vector steady{};  ///< the density under which the fields are linearised, in any unit
  Vector data{};    ///< about the magnitude of the load and the initial value; `steady` if they have no terms
};

/// Consecutive coordinates. Couplings between blocks are left out, which keeps the work linear in the dimension.
struct DriftBlock {
  int first = 0;
  Matrix diffusion{};
  Matrix jacobian{};  ///< of b + v
};

struct DriftModel {
  std::vector<DriftLine> lines{};
  std::vector<DriftBlock> blocks{};
  double reaction = 0;  ///< with the least interaction
  double capacity = 1;
  bool is_solenoidal = false;  ///< b - v, at a few points; the lines' averages need not show it
};

/// Linearises b and v by least squares under a product of normal densities. Where the process with the drift v - b is
/// confined, they are its steady marginals, and elsewhere flat. Parameters and time are averaged.
[[nodiscard]] DriftModel drift_model(const Problem& problem);

}  // namespace htwave
