// What fitted data, rounding and jumps can hide of a residual. See docs/bound.md.
#pragma once

#include <array>

#include "operator/load.hpp"
#include "space/cell_tensor.hpp"
#include "tensor/energy.hpp"

namespace htwave {

/// The relative backward error of one stage of arithmetic: forming a leaf, or contracting a node.
inline constexpr double stage_rounding = 16 * std::numeric_limits<double>::epsilon();

/// Each is a bound in the dual of the reference's energy.
struct Allowances {
  double load = 0;
  std::array<double, all_origins.size()> coefficients{};
  double jumps = 0;  ///< of the function, across its breaks and at fixed ends
  double rounding = 0;
  double lifting_norm = 0;  ///< the wide one; its image is among the summands of the residual
  double lifting_l2_norm = 0;
  /// The part of the coefficients' that is from the lines' potentials, and the integral of their errors times v^2.
  double of_potentials = 0;
  double potential_energy = 0;

  [[nodiscard]] double& of(Origin origin) { return coefficients.at(static_cast<std::size_t>(origin)); }
  [[nodiscard]] Origin worst_coefficient() const;
  [[nodiscard]] double data() const;
  [[nodiscard]] double total() const { return data() + jumps + rounding; }
};

/// The Gram matrices of a function in L2 and in the energy of the reference. Collective.
[[nodiscard]] EnergyProfile reference_profile(const Operator& op, const CellTensor& v);

/// For the residual of v, whose profile this is; those of the load's lifting are included. Collective.
[[nodiscard]] Allowances allowances(const Operator& op, const Load& load, const CellTensor& v,
                                    const EnergyProfile& profile);

/// What the fits of a capacity m that is no weight, and rounding, hide of the mass of a family v.
struct MassErrors {
  double products = 0;  ///< the sum over the members of the integral of |m - fit| v^2
  double images = 0;    ///< the dual norm of (m - fit) v, as in Allowances
};
/// Collective.
[[nodiscard]] MassErrors mass_errors(const Operator& op, const CellTensor& v, const EnergyProfile& profile);

/// For each of a leaf's columns, a bound on the change of the residual if the column changes by 1 in L2. It is 0 for
/// columns that only carry the terms of other coordinates. The residual may have the mass times up to `quotient`.
[[nodiscard]] Vector column_weights(const Operator& op, const Load& load, int node, const EnergyGrams& grams,
                                    double quotient = 0);

}  // namespace htwave
