#include <algorithm>
#include <cmath>

#include "certify/line_models.hpp"
#include "linalg/factorisations.hpp"
#include "linalg/products.hpp"
#include "space/modes.hpp"

namespace htwave {
namespace {

/// A frame with few columns spans few scales, so it is smoothed with more shifts, up to about this many copies.
constexpr Size wanted_copies = 12;
constexpr Size fewest_shifts = 2;
constexpr Size most_shifts = 8;
constexpr double highest_shift = 0.7;  // of the way up, in the logarithm; the frame itself is rough enough above that

}  // namespace

ConformingModel conforming_model(const Line& line, const Functionals& functionals, Size smooth_columns,
                                 Spectrum shifts) {
  const Elements elements = line.elements(functionals.plain.grid, functionals.plain.terms);
  const ElementSolver solver(elements, shifts.lower);
  const Matrix loads = elements.loads(functionals);
  const Size width = loads.columns() - smooth_columns;
  const Size count = std::clamp(wanted_copies / width, fewest_shifts, most_shifts);
  Matrix copies(loads.rows(), smooth_columns + count * width);
  for (Size k = 0; k < count; ++k) {
    const double share = highest_shift * static_cast<double>(k + 1) / static_cast<double>(count);
    const ElementSolver shifted(elements, shifts.lower * std::pow(shifts.upper / shifts.lower, share));
    const Size first = k == 0 ? 0 : smooth_columns;
    const Size columns = loads.columns() - first;
    copy(shifted.solve(Matrix(loads.view().column_range(first, columns))),
         copies.view().column_range(first + k * width, columns));
  }
  Cellwise smooth = elements.functions(copies.view().column_range(smooth_columns, count * width)).values;
  const Matrix subspace = qr(solver.coordinates(elements.apply(std::move(copies), shifts.lower))).q;
  Modes modes = ritz_pairs(elements, solver, shifts.lower, subspace);
  if (line.is_parameter()) std::ranges::fill(modes.energies, 0.0);
  return {{std::move(modes.energies), product(transpose(modes.unknowns), loads)}, std::move(smooth)};
}

}  // namespace htwave
