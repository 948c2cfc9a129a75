// The weight rho = e^(2 psi) of the norm, a product in space. The solver works with z = e^psi u.
#pragma once

#include "core/rigour.hpp"
#include "function/univariate.hpp"
#include "tensor/tree.hpp"

namespace htwave {

struct NormWeight {
  /// e^psi_i and psi_i', for each coordinate in space, as functions of the box's coordinate. They are the formulas 1
  /// and 0 where rho does not depend on it, and both lists are empty if rho is constant.
  std::vector<Univariate> roots{};
  std::vector<Univariate> slopes{};
  Scaled unit = 1;  ///< the root of rho is this times the product of `roots`, whose ranges are centred on 1
  /// If sampled, a callable was replaced by the exponential of a fit of its logarithm. Root and slope still agree.
  Rigour rigour = Rigour::enclosed;
  std::vector<Side> sides{};  ///< of the box, if there are roots
};

/// Of `problem.norm_weight`; 1 if that is empty. Refuses all but one positive product in space that has a bounded slope
/// and is periodic where the box is. Does not communicate; call it within deciding_once(). @pre the problem is valid
[[nodiscard]] NormWeight norm_weight_of(const Problem& problem);

/// The terms times the product of the roots to the `power` 1 or -1, without `unit`. Formulas stay formulas.
/// A general term may get `factors` in other coordinates, which Expander honours and validate() refuses.
[[nodiscard]] std::vector<Term> weighted(std::vector<Term> terms, const NormWeight& weight, int dim, int power);

/// With the terms of the load, the boundary data and the initial value as z needs them. Constant fluxes become terms.
/// Stored functions are left to reweighted().
[[nodiscard]] Problem with_weighted_data(Problem problem, const NormWeight& weight);

/// `function` is (1 + delta) times the wanted one, but for rounding.
struct Reweighted {
  StoredFunction function{};  ///< `read` works on the node's owner only, and does not communicate
  double error = 0;           ///< bounds |delta| everywhere
  Vector slope_errors{};      ///< for each coordinate of the tree, bounds |d_i delta| times the length of the side
  Vector rms_slope_errors{};  ///< the same for the root mean square along each line in that coordinate
};

/// A stored function times the product of the roots to the `power` 1 or -1, without `unit`. Each leaf in space is
/// multiplied exactly by a continuous, positive piecewise polynomial of degree 8, which is periodic where the box is.
/// The errors are enclosed, and at most `accuracy` unless rounding prevents that. A kink between two doubles leaves a
/// slope error of order 1, whose root mean square is about 1e-8.
/// Refuses a function on another tree or box; `option` starts the message. Collective.
[[nodiscard]] Reweighted reweighted(const Tree& tree, const StoredFunction& stored, const NormWeight& weight, int power,
                                    double accuracy, std::string_view option = "the stored function");

}  // namespace htwave
