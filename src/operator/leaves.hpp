#pragma once

#include <optional>

#include "operator/form.hpp"
#include "operator/leaf_factors.hpp"
#include "space/line.hpp"

namespace htwave {

/// One coordinate of a form, fitted, without the constants of order zero.
struct FittedLeaf {
  std::vector<LeafOperator> states;  ///< the complete one starts with the reference's stiffness and potential
  Ends ends;
  std::shared_ptr<const Coefficient> excess;  ///< that of Form::Axis, unless it is zero
  double slope_bound = 1;                     ///< on a slab: of the derivative over the L2 norm, on the unit interval

  [[nodiscard]] const Coefficient& mass() const { return *states[TreeOperator::identity_state][0].coefficient; }
  [[nodiscard]] const Coefficient& stiffness() const { return *states[TreeOperator::complete_state][0].coefficient; }
  [[nodiscard]] const Coefficient& potential() const { return *states[TreeOperator::complete_state][1].coefficient; }
};

struct FittedLeaves {
  std::vector<std::shared_ptr<const FittedLeaf>> by_node;  ///< on its owner; equal ones are one object
  std::int64_t exponent = 0;  ///< they are divided by 2 to this power; the numbers below are not
  double reaction = 0;        ///< that of the form, less what was added to make the potentials not negative
  /// If the form may be shifted, a reaction that makes it positive definite.
  std::optional<double> definite_reaction{};
  double undershoot = 0;  ///< by which the potentials that were taken to touch zero may fall below it, in all
  Rigour rigour = Rigour::enclosed;
};

/// One coordinate of an operator.
struct OperatorLeaf {
  Line line;
  std::vector<LeafOperator> states;  ///< the complete one starts with the line's stiffness and potential
  /// For each of excess_ratios: the terms outside the reference are at most this plus the ratio times its potential.
  Vector excess;
  LeafFactors factors{states};
};

inline constexpr std::array excess_ratios{0.0, 0.5, 1.0, 2.0, 3.0, 4.0, 6.0, 10.0, 30.0, 100.0};

/// What the lines of a form's reference have to set against a negative term.
struct LineFloors {
  double constant = 0;          ///< the reaction, less what makes the potentials not negative
  double floor = 0;             ///< about the lowest eigenvalue without that constant
  double stiffness = HUGE_VAL;  ///< the least of the lines' diffusions over their squared lengths
};

/// From coarse fits, so it is no bound. Does not communicate.
[[nodiscard]] LineFloors estimated_floors(Form form);

/// Fits to the relative `accuracy`. The exponent is chosen to make the coefficients moderate, unless it is given.
/// Collective.
[[nodiscard]] FittedLeaves fit_leaves(const Tree& tree, Form& form, double accuracy,
                                      std::optional<std::int64_t> exponent);

/// Adds `reaction` times the mass, which is not negative, to the reference's potential, and `constant` to the terms
/// outside the reference. Both are in the leaf's units. Fits nothing.
[[nodiscard]] OperatorLeaf make_leaf(const FittedLeaf& fitted, double reaction, double constant, bool is_transposed);

/// The leaf of time on a part of its span, which becomes the unit interval. Each derivative loses `decay`, which is in
/// the inverse of the span's unit.
[[nodiscard]] FittedLeaf restricted(const FittedLeaf& whole, const Span& part, double decay);

/// What divides the coefficient of a term by 2^exponent, given that each of its derivatives brings the root of that.
[[nodiscard]] inline Scaled coefficient_unit(int derivatives, std::int64_t exponent) {
  return {1, (derivatives - 2) * exponent / 2};
}

}  // namespace htwave
