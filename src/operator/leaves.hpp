#pragma once

#include <optional>

#include "operator/form.hpp"
#include "operator/leaf_operator.hpp"
#include "space/line.hpp"

namespace htwave {

/// One coordinate of a form, fitted.
struct OperatorLeaf {
  Line line;
  std::vector<LeafOperator> states;  ///< the complete one starts with the line's stiffness and potential
  /// For each of excess_ratios: the terms outside the reference are at most this plus the ratio times its potential.
  Vector excess;
};

inline constexpr std::array excess_ratios{0.0, 0.5, 1.0, 2.0, 3.0, 4.0, 6.0, 10.0, 30.0, 100.0};

struct OperatorLeaves {
  std::vector<std::shared_ptr<const OperatorLeaf>> leaves;  ///< by node, on its owner; equal ones are one object
  std::int64_t exponent = 0;                                ///< all is divided by 2 to this power
  double deficit =
      0;             ///< the constant by which the reference had to be raised, so that its potentials are not negative
  double shift = 0;  ///< the constant that was added to the form, if it allows that; the deficit is then zero
  Rigour rigour = Rigour::enclosed;
  double undershoot = 0;  ///< by which the potentials that were taken to touch zero may fall below it, in all
};

/// What the lines of a form's reference have to set against a negative term.
struct LineFloors {
  double constant = 0;  ///< the reaction, less what makes the potentials not negative
  double floor = 0;     ///< about the lowest eigenvalue without that constant
};

/// From coarse fits, so it is no bound. Does not communicate.
[[nodiscard]] LineFloors estimated_floors(Form form);

/// Fits to the relative `accuracy`. The exponent is chosen to make the coefficients moderate, unless it is given.
/// Collective.
[[nodiscard]] OperatorLeaves resolve_leaves(const Tree& tree, Form& form, double accuracy,
                                            std::optional<std::int64_t> exponent);

}  // namespace htwave
