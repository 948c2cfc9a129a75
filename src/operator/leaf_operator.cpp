#include "operator/leaf_operator.hpp"

#include "basis/legendre.hpp"
#include "linalg/products.hpp"
#include "space/projection.hpp"

namespace htwave {

Size image_terms(const LeafOperator& op, Size terms) {
  Size most = terms;
  for (const LeafTerm& term : op)
    most = std::max(most, terms + term.coefficient->fit.terms - ((term.derivatives & trial_derivative) != 0 ? 2 : 1));
  return most;
}

Functionals value_at_end(const Grid& side, int end) {
  Functionals value{Cellwise::steps(side.whole(), {1.0}), Cellwise::zero(side.whole(), 2, 1)};
  value.flux.coefficients(0, 0) = end - 0.5;
  value.flux.coefficients(1, 0) = legendre_link(1);
  return value;
}

void add_image(const LeafTerm& term, const Continuous& functions, Functionals& target, Size first) {
  if (term.end) {
    const Grid& grid = functions.values.grid;
    const Matrix values = row_matrix(end_values(functions.values, *term.end == 0 ? 0 : grid.cells() - 1, *term.end));
    const Functionals point = value_at_end(grid, *term.end);
    for (const auto part : {&Functionals::plain, &Functionals::flux}) {
      Cellwise& sum = target.*part;
      multiply(projected(point.*part, sum.grid, sum.terms).coefficients, values,
               sum.coefficients.view().column_range(first, values.columns()), term.coefficient->maximum(), 1);
    }
    return;
  }
  const Cellwise& source = (term.derivatives & trial_derivative) != 0 ? functions.slopes : functions.values;
  Cellwise& sum = (term.derivatives & test_derivative) != 0 ? target.flux : target.plain;
  add(1, projected(source, sum.grid, sum.terms, &term.coefficient->fit).coefficients,
      sum.coefficients.view().column_range(first, source.columns()));
}

// None of these terms joins two cells, so one function can have the same unknown 1 on all of them.
CellForms forms_beyond_reference(const LeafOperator& op, const Elements& elements) {
  const Size terms = elements.degree() + 1;
  const Continuous units = elements.functions(CellForms::diagonal(Vector(elements.grid().cells(), 1.0), terms).blocks);
  const Cellwise zero = Cellwise::zero(elements.grid(), terms, terms);
  Functionals image{zero, zero};
  for (const LeafTerm& term : op) {
    if (!term.in_reference) add_image(term, units, image, 0);
  }
  return {terms, elements.loads(image)};
}

}  // namespace htwave
