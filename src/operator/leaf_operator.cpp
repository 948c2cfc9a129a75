#include "operator/leaf_operator.hpp"

#include <cmath>
#include <limits>

#include "basis/legendre.hpp"
#include "linalg/products.hpp"
#include "space/projection.hpp"

namespace htwave {
namespace {

constexpr double widest_sliver = 1e-14;  // of the next cell, or of the side if the fit is constant there
constexpr double sliver_rounding = 4 * std::numeric_limits<double>::epsilon();

/// Whether a cell is a sliver on which the fit differs from the next cell's polynomial by no more than it rounds.
bool goes_on(const Cellwise& fit, Size cell) {
  const bool is_flat = squared_norm(fit.on(cell + 1).row_range(1, fit.terms - 1)) == 0;
  if (!(fit.grid.width(cell) < widest_sliver * (is_flat ? 1 : fit.grid.width(cell + 1)))) return false;
  const double next = end_values(fit, cell + 1, 0)[0];
  return std::abs(end_values(fit, cell, 0)[0] - next) + std::abs(end_values(fit, cell, 1)[0] - next) <=
         sliver_rounding * std::abs(next);
}

}  // namespace

// A functional on a sliver would be all rounding. The models of a line need all its own breaks, though.
std::vector<Position> image_breaks(const LeafTerm& term) {
  const Cellwise& fit = term.coefficient->fit;
  std::vector<Position> breaks{fit.grid.breaks.front()};
  for (Size cell = 0; cell < fit.grid.cells(); ++cell) {
    if (term.in_reference || cell + 1 == fit.grid.cells() || !goes_on(fit, cell))
      breaks.push_back(fit.grid.breaks[cell + 1]);
  }
  return breaks;
}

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
  const Cellwise& source =
      (term.derivatives & trial_derivative) != 0 || term.is_rate ? functions.slopes : functions.values;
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
