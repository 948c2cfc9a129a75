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
/// From this many columns on, they take the shifts in turn for the flux model. More copies would hardly sharpen it.
constexpr Size wide_frame = 20;
constexpr double highest_shift = 0.7;  // of the way up, in the logarithm; the frame itself is rough enough above that

}  // namespace

SmoothCopies::SmoothCopies(const Line& line, const Functionals& functionals, Size smooth_columns, Spectrum shifts)
    : line_(&line),
      elements_(line.elements(functionals.plain.grid, functionals.plain.terms)),
      loads_(elements_.loads(functionals)),
      smooth_columns_(smooth_columns),
      least_shift_(shifts.lower) {
  const Size width = loads_.columns() - smooth_columns;
  const Size count = std::clamp(wanted_copies / width, fewest_shifts, most_shifts);
  unknowns_ = Matrix(loads_.rows(), smooth_columns + count * width);
  for (Size k = 0; k < count; ++k) {
    const double share = highest_shift * static_cast<double>(k + 1) / static_cast<double>(count);
    const ElementSolver shifted(elements_, shifts.lower * std::pow(shifts.upper / shifts.lower, share));
    const Size first = k == 0 ? 0 : smooth_columns;
    const Size columns = loads_.columns() - first;
    copy(shifted.solve(Matrix(loads_.view().column_range(first, columns))),
         unknowns_.view().column_range(first + k * width, columns));
  }
}

Cellwise SmoothCopies::functions() const {
  const View all = unknowns_.view().column_range(smooth_columns_, unknowns_.columns() - smooth_columns_);
  const Size width = loads_.columns() - smooth_columns_;
  if (width < wide_frame) return elements_.functions(all).values;
  Matrix some = Matrix::uninitialised(all.rows, width);
  for (Size i = 0; i < all.rows; ++i) {
    for (Size j = 0; j < width; ++j) some(i, j) = all(i, j % fewest_shifts * width + j);
  }
  return elements_.functions(some).values;
}

SpectralRows SmoothCopies::conforming_model() const {
  const ElementSolver solver(elements_, least_shift_);
  const Matrix subspace = qr(solver.coordinates(elements_.apply(unknowns_, least_shift_))).q;
  Modes modes = ritz_pairs(elements_, solver, least_shift_, subspace);
  if (line_->is_parameter()) std::ranges::fill(modes.energies, 0.0);
  return {std::move(modes.energies), product(transpose(modes.unknowns), loads_)};
}

}  // namespace htwave
