#include "space/coefficient.hpp"

#include <algorithm>
#include <cmath>

#include "basis/legendre.hpp"
#include "space/projection.hpp"

namespace htwave {
namespace {

constexpr double visible_jump = 1e-6;    // relative to the values there
constexpr double sliver = 1e-13;         // a cell narrower than this only covers the uncertain place of a jump
constexpr double largest_misfit = 1e-6;  // of the largest value; a step below it that the errors explain is no jump
constexpr double pole_reach = 1e-6;      // of the side
constexpr double taper_reach = 0.01;     // of the side

}  // namespace

Coefficient Coefficient::constant(const Grid& side, double value) {
  return {Cellwise::steps(side.whole(), {value}), {0.0}, {value}, {value}};
}

double Coefficient::minimum() const { return std::ranges::min(smallest); }

double Coefficient::maximum() const { return std::ranges::max(largest); }

Vector Coefficient::magnitudes() const {
  Vector bounds(errors.size());
  for (std::size_t cell = 0; cell < bounds.size(); ++cell)
    bounds[cell] = std::max(largest[cell], -smallest[cell]) + errors[cell];
  return bounds;
}

std::vector<Position> Coefficient::jumps() const {
  std::vector<Position> places;
  const double magnitude = std::max(maximum(), -minimum());
  const Position gap = sliver * grid().length();
  Matrix at_ends(fit.terms, 2);
  for (Size m = 0; m < fit.terms; ++m) at_ends(m, 0) = (m % 2 == 0 ? 1 : -1) * (at_ends(m, 1) = legendre_peak(m));
  Matrix ends(grid().cells(), 2);
  for (Size cell = 0; cell < grid().cells(); ++cell) {
    const double unit = 1 / std::sqrt(grid().width(cell));
    for (Size m = 0; m < fit.terms; ++m) {
      for (int end = 0; end < 2; ++end) ends(cell, end) += unit * at_ends(m, end) * fit.on(cell)(m, 0);
    }
  }
  for (Size cell = 1; cell < grid().cells(); ++cell) {
    const Position place = grid().breaks[cell];
    if (place < (places.empty() ? grid().breaks.front() : places.back()) + gap || place > grid().breaks.back() - gap)
      continue;
    if ((cell == 1 && tapers[0] > 0) || (cell == grid().cells() - 1 && tapers[1] > 0)) continue;
    const double below = ends(cell - 1, 1);
    const double above = ends(cell, 0);
    const double unexplained = std::abs(above - below) - 2 * std::min(errors[cell - 1], errors[cell]);
    const double size = std::max({largest[cell - 1], largest[cell], -smallest[cell - 1], -smallest[cell]});
    // Next to a pole on a face the errors are as large as the values, and a break would only make a needlessly narrow
    // element.
    const bool is_at_pole = rigour != Rigour::enclosed && grid().distance(cell, grid().nearer_end(cell)) < pole_reach;
    const double largest_step = is_at_pole ? HUGE_VAL : largest_misfit * magnitude;
    const bool is_misfit = std::abs(above - below) <= std::min(errors[cell - 1] + errors[cell], largest_step);
    if (unexplained > visible_jump * size && !is_misfit) places.push_back(place);
  }
  return places;
}

std::vector<Position> Coefficient::contrast_breaks(double limit) const {
  std::vector<Position> places;
  double least = HUGE_VAL;
  double most = 0;
  for (Size cell = 0; cell < grid().cells(); ++cell) {
    const int end = grid().nearer_end(cell);
    if ((end == 0 ? smallest.front() : smallest.back()) <= 0 && grid().distance(cell, end) < taper_reach) continue;
    if (most > 0 && std::max(most, largest[cell]) > limit * std::min(least, smallest[cell])) {
      places.push_back(grid().breaks[cell]);
      least = HUGE_VAL;
      most = 0;
    }
    least = std::min(least, smallest[cell]);
    most = std::max(most, largest[cell]);
  }
  return places;
}

Vector cell_floors(const Coefficient& f, const Grid& grid) {
  Vector least = cell_minima(f.grid(), f.smallest, grid);
  const Vector fine = lower_bounds(projected(f.fit, grid, f.fit.terms));
  const Vector errors = cell_maxima(f.grid(), f.errors, grid);
  for (Size cell = 0; cell < grid.cells(); ++cell) least[cell] = std::max(least[cell], fine[cell] - errors[cell]);
  return least;
}

Coefficient restricted(const Coefficient& f, const Grid& part) {
  if (f.is_constant() && f.errors[0] == 0) return Coefficient::constant(part, f.maximum());
  const Grid fine = with_breaks(f.grid(), part.breaks);
  const auto first = std::ranges::find(fine.breaks, part.breaks.front());
  const auto last = std::ranges::find(fine.breaks, part.breaks.back());
  const Size skipped = first - fine.breaks.begin();
  const Size cells = last - first;
  const auto within = [&](const Vector& values) {
    return Vector(values.begin() + skipped, values.begin() + skipped + cells);
  };
  const Size terms = f.fit.terms;
  Matrix values(projected(f.fit, fine, terms).coefficients.view().row_range(skipped * terms, cells * terms));
  scale(values.view(), static_cast<double>(std::sqrt(fine.length() / part.length())));
  return {{{{first, last + 1}}, terms, std::move(values)},
          within(cell_maxima(f.grid(), f.errors, fine)),
          within(cell_minima(f.grid(), f.smallest, fine)),
          within(cell_maxima(f.grid(), f.largest, fine)),
          {},
          f.rigour};
}

Coefficient operator*(const Coefficient& f, const Coefficient& g) {
  const Grid grid = with_breaks(f.grid(), g.grid().breaks);
  Coefficient both{.fit = projected(f.fit, grid, f.fit.terms + g.fit.terms - 1, &g.fit),
                   .rigour = std::max(f.rigour, g.rigour)};
  const auto facts = [&](const Coefficient& of) {
    return std::array{cell_minima(of.grid(), of.smallest, grid), cell_maxima(of.grid(), of.largest, grid),
                      cell_maxima(of.grid(), of.errors, grid)};
  };
  const auto [f_least, f_most, f_errors] = facts(f);
  const auto [g_least, g_most, g_errors] = facts(g);
  for (Size cell = 0; cell < grid.cells(); ++cell) {
    const auto [least, most] = std::minmax({f_least[cell] * g_least[cell], f_least[cell] * g_most[cell],
                                            f_most[cell] * g_least[cell], f_most[cell] * g_most[cell]});
    both.smallest.push_back(least);
    both.largest.push_back(most);
    both.errors.push_back(f_errors[cell] * (std::max(g_most[cell], -g_least[cell]) + g_errors[cell]) +
                          g_errors[cell] * std::max(f_most[cell], -f_least[cell]));
  }
  return both;
}

Coefficient affine(Coefficient f, double factor, double offset) {
  scale(f.fit.coefficients.view(), factor);
  for (Size cell = 0; cell < f.grid().cells(); ++cell) {
    f.fit.on(cell)(0, 0) += offset * std::sqrt(f.grid().width(cell));
    f.errors[cell] *= std::abs(factor);
    f.smallest[cell] = factor * f.smallest[cell] + offset;
    f.largest[cell] = factor * f.largest[cell] + offset;
  }
  if (factor < 0) f.smallest.swap(f.largest);
  for (double& taper : f.tapers) taper *= std::abs(factor);
  return f;
}

}  // namespace htwave
