#pragma once

#include <memory>
#include <optional>
#include <string_view>

#include "operator/origin.hpp"
#include "space/coefficient.hpp"
#include "space/elements.hpp"
#include "tensor/tree_operator.hpp"

namespace htwave {

/// The integral of a coefficient times u phi in one coordinate, where u or phi may be differentiated.
struct LeafTerm {
  std::shared_ptr<const Coefficient> coefficient;
  int derivatives = 0;  ///< bits, as in SizeByDerivatives
  bool is_skew = false;
  bool in_reference = false;
  Origin origin = Origin::interaction;
  /// If set, the term is the constant coefficient times u phi at this end, and counts as having a test derivative.
  std::optional<int> end{};
  bool is_rate = false;  ///< the coefficient is a constant, and u is differentiated in time
};

/// A state of the tree operator at a leaf: a sum of terms.
using LeafOperator = std::vector<LeafTerm>;

/// The breaks that a grid needs to hold what the term makes of a polynomial.
[[nodiscard]] std::vector<Position> image_breaks(const LeafTerm& term);

/// How many Legendre coefficients hold the functionals that an operator makes of polynomials with `terms` of them.
[[nodiscard]] Size image_terms(const LeafOperator& op, Size terms);

/// The value at an end as an integral: phi(1) is that of phi + t phi', and phi(0) that of phi + (t - 1) phi'.
[[nodiscard]] Functionals value_at_end(const Grid& side, int end);

/// Adds a term applied to the functions to the columns of `target` from `first` on, projected on its grid.
void add_image(const LeafTerm& term, const Continuous& functions, Functionals& target, Size first);

/// The terms outside the reference, on the unknowns of each cell of the elements.
[[nodiscard]] CellForms forms_beyond_reference(const LeafOperator& op, const Elements& elements);

}  // namespace htwave
