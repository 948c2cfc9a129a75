#include "operator/leaf_operator.hpp"

#include "space/projection.hpp"

namespace htwave {

Size image_terms(const LeafOperator& op, Size terms) {
  Size most = terms;
  for (const LeafTerm& term : op)
    most = std::max(most, terms + term.coefficient->fit.terms - ((term.derivatives & trial_derivative) != 0 ? 2 : 1));
  return most;
}

void add_image(const LeafTerm& term, const Continuous& functions, Functionals& target, Size first) {
  const Cellwise& source = (term.derivatives & trial_derivative) != 0 ? functions.slopes : functions.values;
  Cellwise& sum = (term.derivatives & test_derivative) != 0 ? target.flux : target.plain;
  add(1, projected(source, sum.grid, sum.terms, &term.coefficient->fit).coefficients,
      sum.coefficients.view().column_range(first, source.columns()));
}

}  // namespace htwave
